//! Makes up documents and edits for the property tests, from a seed.
//!
//! A prelude defines every name that the statements use, so they may come in any order.

use fastrand::Rng;

use crate::{Flavour, Paper, Sandbox, Saving};

const PRELUDE: &str = "set.seed(1)
a <- 1; b <- 2; c2 <- 3; d <- data.frame(x = c(1, 2, 4), y = c(2, 3, 9))
f <- function(v) v + a
box <- new.env(); box$n <- 0; other <- list(env = new.env()); other$env$n <- 5
tick <- local({ n <- 0; function() n <<- n + 1 })
describe <- function(x) UseMethod('describe'); describe.default <- function(x) 'plain'; thing <- structure(1, class = 'apple')
tmp <- tempfile(); writeLines('0', tmp); writeLines('0', 'note.txt')
con <- textConnection(as.character(1:500))";

const FINALE: &str = "list(a, b, c2, d, f(1), box$n, other$env$n, tick(), describe(thing), runif(1), pi)
c(readLines(tmp), readLines('note.txt'), readLines(con, 1), median(1:4), Sys.getenv('PLACE'))
close(con)";

/// `@` is one of the numeric variables, `#` a small number, and `«code»` may be made slow.
const STATEMENTS: &[&str] = &[
    // Names
    "@ <- «@ + #»",
    "@ <- «f(#)»",
    "@ <- «get('@') * #»",
    "assign('@', «#»)",
    "f <- function(v) v * # + @",
    "f <- «local({ k <- @ + #; function(v) v + k })»",
    "d$y <- «d$x * # + @»",
    "@ <- «coef(lm(y ~ I(x * @ + #), d))[[1]]»",
    "«(function() @ <<- @ + #)()»",
    "extra <- #",
    "if (exists('extra')) rm(extra)",
    "@ <- «if (exists('extra')) extra else #»",
    "median <- function(x) #",
    "@ <- «median(c(@, #, 1))»",
    "describe.apple <- function(x) paste('apple', #, @)",
    "print(«describe(thing)»)",
    "«ls()»",
    "delayedAssign('@', d$y[1] + #)",
    "@ <- «unlist(parallel::mclapply(1:2, function(i) i + @, mc.cores = 2))[2]»",
    // Output
    "«@ / #»",
    "«{ cat('text', @, '\\n'); message('note #'); @ }»",
    "«{ warning('beware #'); summary(d) }»",
    // The process
    "set.seed(#)",
    "@ <- «runif(1) + #»",
    "@ <- «{ set.seed(#); rnorm(1) }»",
    "RNGkind(c('Mersenne-Twister', 'Wichmann-Hill')[# %% 2 + 1])",
    "invisible(«options(digits = # + 2)»)",
    "@ <- «nchar(format(pi * @))»",
    "invisible(«Sys.setenv(PLACE = 'p#')»)",
    "@ <- «nchar(Sys.getenv('PLACE')) + #»",
    "invisible(«library(splines)»)",
    "@ <- «MASS::ginv(matrix(@ + #))[1]»",
    "«search()»",
    "attach(list(hidden = #), warn.conflicts = FALSE)",
    "@ <- «get0('hidden', ifnotfound = #)»",
    "setClass('Box', representation(n = 'numeric'), prototype(n = #))",
    "@ <- «if (isClass('Box')) slot(new('Box'), 'n') else #»",
    // Things that change in place
    "box$n <- «box$n + #»",
    "invisible(«assign('n', @ + #, box)»)",
    "other$env <- «box»",
    "other$env$n <- «@ * #»",
    "box <- «as.environment(list(n = #))»",
    "@ <- «box$n + other$env$n»",
    "@ <- «tick() + #»",
    "@ <- «as.numeric(readLines(con, #)[1])»",
    "d <- «data.table::as.data.table(d)»",
    "twin <- d",
    "if (exists('twin')) invisible(«data.table::set(twin, 1L, 'y', # + 0.5)»)[0] else #",
    // Files
    "@ <- «sum(read.csv('data.csv')$x) + #»",
    "@ <- «as.numeric(system('wc -l < data.csv', intern = TRUE)) + #»",
    "@ <- «length(list.files('in')) + file.exists('in/maybe.txt')»",
    "invisible(«writeLines(format(@ + #), 'note.txt')»)",
    "invisible(«cat(#, '\\n', file = 'note.txt', append = TRUE)»)",
    "@ <- «length(readLines('note.txt')) + #»",
    "invisible(«writeLines(format(@ * #), tmp)»)",
    "@ <- «nchar(readLines(tmp))»",
    "source('code.R')",
    "invisible(«{ png('own.png', 80, 80, pointsize = 2); plot(@, #); dev.off() }»)",
    // Steps inside an expression
    "for (i in 1:2) { @ <- «@ + i»; d$y[i] <- «runif(1) + #» }",
    "for (i in 1:3) { if (i == # %% 3) next; box$n <- «box$n + i»; cat(«@», '') }",
    "{ i <- 0; while («i < 2») { i <- i + 1; print(«@ * i + #») } }",
    "if (@ > 0) { @ <- «f(#)»; «warning('inside #')» } else d$x[1] <- «@»",
    "@ <- local({ k <- «@ + #»; suppressWarnings({ k <- «as.integer('a') %in% NA + k» }); k })",
    "@ <- sum(sapply(1:2, function(i) «i * @ + runif(1) + #»))",
    "@ <- sum(replicate(2, «tick()»)) + #",
    "@ <- Map(function(u, v) «{ message(u); u + v + box$n }», c(@, #), 1)[[1]]",
    "@ <- «d$x[1] + d[['y']][2] + #»",
    // Drawing
    "palette(c('black', 'red', 'blue')[c(1, # %% 2 + 2)])",
];

const DRAWINGS: &[&str] = &[
    "plot(«c(@, #)», col = 2)",
    "abline(h = «@ + #»)",
    "for (i in 1:2) { v <- «@ + i»; plot(v, #) }",
    "title(«format(@)»)",
    "par(mfrow = c(1, # %% 2 + 1)); plot(#)",
    "points(«runif(1)», col = # %% 2 + 1)",
];

#[derive(Clone)]
struct Statement {
    template: &'static str,
    variables: [&'static str; 3],
    number: u32,
    is_slow: bool,
}

#[derive(Clone)]
struct Chunk {
    draws: bool,
    statements: Vec<Statement>,
    prose: String,
}

/// A document, and its edits so far.
pub struct Story {
    random: Rng,
    flavour: Flavour,
    saving: Saving,
    chunks: Vec<Chunk>,
    earlier: Vec<Vec<Chunk>>,
}

impl Statement {
    fn new(random: &mut Rng, draws: bool) -> Self {
        let templates = if draws && random.bool() { DRAWINGS } else { STATEMENTS };
        Self {
            template: templates[random.usize(..templates.len())],
            variables: [(); 3].map(|()| ["a", "b", "c2"][random.usize(..3)]),
            number: random.u32(1..8),
            is_slow: random.u32(..10) < 3,
        }
    }

    fn code(&self) -> String {
        let (open, close) = if self.is_slow { ("slow('s', ", ")") } else { ("(", ")") };
        let code = self.template.replace('#', &self.number.to_string()).replace('«', open).replace('»', close);
        self.variables.iter().fold(code, |code, name| code.replacen('@', name, 1))
    }
}

impl Story {
    /// The seed decides the flavour too, and how the file is saved. Half are Sweave, which is quickest.
    pub fn new(seed: u64) -> Self {
        use Flavour::*;
        let flavour = [Sweave, Knitr, Sweave, KnitrLatex, Sweave, Knitr, Sweave, Render][seed as usize % 8];
        let saving = Saving::ALL[(seed / 2 + seed / 8) as usize % Saving::ALL.len()];
        let mut story = Self { random: Rng::with_seed(seed), flavour, saving, chunks: Vec::new(), earlier: Vec::new() };
        story.chunks = (0..5).map(|_| story.new_chunk()).collect();
        story
    }

    /// The seeds to try: `ORCHESTRATE_SEEDS=100..200` asks for others than `usual`.
    pub fn seeds(usual: std::ops::Range<u64>) -> std::ops::Range<u64> {
        let Ok(text) = std::env::var("ORCHESTRATE_SEEDS") else { return usual };
        let (first, end) = text.split_once("..").expect("write ORCHESTRATE_SEEDS as FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    }

    fn new_chunk(&mut self) -> Chunk {
        let draws = self.random.u32(..10) < 3;
        let statements = (0..self.random.usize(2..6)).map(|_| Statement::new(&mut self.random, draws)).collect();
        Chunk { draws, statements, prose: self.new_prose() }
    }

    fn new_prose(&mut self) -> String {
        let inline = ["", "", " It is {{round(a, 2)}}.", " Tick {{tick()}}."][self.random.usize(..4)];
        format!("Sentence {}.{inline}", self.random.u32(..1000))
    }

    pub fn paper(&self) -> Paper {
        let paper = self.chunks.iter().fold(Paper::new(self.flavour).chunk(PRELUDE), |paper, chunk| {
            let code = chunk.statements.iter().map(Statement::code).collect::<Vec<_>>().join("\n");
            if chunk.draws { paper.figure(&format!("plot(0:9)\n{code}")) } else { paper.chunk(&code) }
                .prose(&chunk.prose)
        });
        paper.chunk(FINALE)
    }

    pub fn sandbox(&self) -> Sandbox {
        let sandbox = Sandbox::with(&self.paper());
        self.save(&sandbox);
        sandbox.file("data.csv", "x\n1\n").file("in/first.txt", "").file("code.R", "f <- function(v) v - 1\n");
        sandbox
    }

    fn save<'s>(&self, sandbox: &'s Sandbox) -> &'s Sandbox {
        sandbox.file(self.flavour.source(), self.saving.of(&self.paper().text()))
    }

    /// Makes one change, by a single write or removal, and says what it was.
    pub fn edit(&mut self, sandbox: &Sandbox) -> &'static str {
        let number = self.random.u32(1..1000);
        let (_, what) = match self.random.u32(..16) {
            0 => (sandbox.file("data.csv", format!("{}{number}\n", sandbox.read("data.csv"))), "more data"),
            1 if sandbox.has("in/maybe.txt") => (sandbox.remove("in/maybe.txt"), "a file removed"),
            1 => (sandbox.file("in/maybe.txt", ""), "a file added"),
            2 => (sandbox.file("code.R", format!("f <- function(v) v - {number}\n")), "the script edited"),
            3 if sandbox.has("note.txt") => (sandbox.remove("note.txt"), "an output deleted"),
            _ => {
                let what = self.edit_document();
                (self.save(sandbox), what)
            }
        };
        what
    }

    fn edit_document(&mut self) -> &'static str {
        let (before, (new_chunk, new_prose)) = (self.chunks.clone(), (self.new_chunk(), self.new_prose()));
        let (random, chunks) = (&mut self.random, &mut self.chunks);
        let (at, other) = (random.usize(..chunks.len()), random.usize(..chunks.len()));
        let Chunk { draws, statements, prose } = &mut chunks[at];
        let line = random.usize(..statements.len());
        let what = match random.u32(..14) {
            0..=2 => {
                statements.insert(line, Statement::new(random, *draws));
                "a statement inserted"
            }
            3 | 4 if statements.len() > 1 => {
                statements.remove(line);
                "a statement removed"
            }
            5 => {
                statements[line] = Statement::new(random, *draws);
                "a statement replaced"
            }
            6 => {
                *prose = new_prose;
                "prose edited"
            }
            7 => {
                chunks.insert(at, new_chunk);
                "a chunk inserted"
            }
            8 if at != other => {
                chunks.swap(at, other);
                "chunks swapped"
            }
            9 if !self.earlier.is_empty() => {
                *chunks = self.earlier[random.usize(..self.earlier.len())].clone();
                "edits undone"
            }
            _ => {
                statements[line].number = statements[line].number % 7 + 1;
                "a number changed"
            }
        };
        self.earlier.push(before);
        what
    }
}
