# Keeps the chicks that were weighed on every day, so that each day's mean is of the same birds.

weights <- read.csv("data/weights.csv")
dropped_out <- unique(weights$chick[is.na(weights$grams)])

chicks <- weights[!weights$chick %in% dropped_out, ]
chicks$diet <- factor(chicks$diet)
saveRDS(chicks, "data/chicks.rds")
