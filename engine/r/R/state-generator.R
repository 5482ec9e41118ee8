# Tells code that draws from the random generator from code that only sets its state aside, seeds it and puts the state
# back, as `withr::with_seed` and `simulate` do. Such code depends on the kind of generator and on no earlier draw.
#
# A *peek* is a `get` of the state by a package. It counts as no read if `set.seed` follows before any draw or second
# peek, and if the state is the same again when the expression ends.

generator_slot <- function() the$slots[[".Random.seed"]]

peek_at_generator <- function() {
  slot <- generator_slot()
  if (is.null(slot) || is_forked() || !is_bound(slot) || ".Random.seed" %in% the$seen$reads) {
    return(invisible())
  }
  if (!slot$armed) arm_if_put_back(slot)
  if (slot$armed) the$seen$peeks <- sum(the$seen$peeks, 1L)
}

# Once the state is back, the next draw is one from the state that the expression found.
arm_if_put_back <- function(slot) {
  if (isTRUE(the$seen$set_aside) && is_same(slot$value, get(slot$name, slot$env))) {
    the$touched <- Filter(function(other) !identical(other, slot), the$touched)
    arm(slot)
  }
}

# Whether `caller` may have the state without that being a read.
is_glimpse <- function(caller) {
  is_peek <- sum(the$seen$peeks) > 0L && any(caller %in% c("get", "get0"))
  if ("RNGkind" %in% caller) raise("read_generator_kind")
  the$running && (is_peek || any(caller %in% c("exists", "RNGkind")))
}

note_seeding <- function() {
  raise("read_generator_kind")
  if (sum(the$seen$peeks) > 1L) note_read(".Random.seed")
  if (sum(the$seen$peeks) > 0L) the$seen$set_aside <- TRUE
  the$seen$peeks <- 0L
}

# `RNGkind` seeds a new kind of generator from the old one, and a state that is assigned may come from a peek.
note_generator_assigned <- function() {
  if (raised("read_generator_kind") || sum(the$seen$peeks) > 0L) note_read(".Random.seed")
}

settle_peeks <- function() {
  slot <- generator_slot()
  is_back <- function() is_bound(slot) && (slot$armed || is_same(slot$value, get(slot$name, slot$env)))
  if (sum(the$seen$peeks) > 0L || (isTRUE(the$seen$set_aside) && !is_back())) note_read(".Random.seed")
}
