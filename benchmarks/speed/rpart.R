# De Felice and Moriconi's calibration and simulation with rpart, on one core.
#   Rscript rpart.R FOLDER PATHS
# FOLDER is written by baseline.py. Reading it is not timed.
library(rpart)
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
paths <- as.integer(arguments[2])
set.seed(0)

columns <- read.csv(file.path(folder, "columns.csv"))
named <- function(role) columns$name[columns$role == role]
features <- columns$name[!columns$role %in% c("outcome", "response")]
outcomes <- named("outcome")
amounts <- c(named("payment"), named("case"))
signs <- setNames(tail(outcomes, length(amounts)), amounts)
responses <- setNames(named("response"), amounts)

read_rows <- function(name) {
  path <- file.path(folder, name)
  values <- matrix(readBin(path, "double", file.size(path) / 8), ncol = nrow(columns))
  rows <- setNames(as.data.frame(values), columns$name)
  for (at in which(columns$levels > 0)) {
    rows[[at]] <- factor(rows[[at]], seq_len(columns$levels[at]) - 1)
  }
  rows
}
state_of <- function(rows) as.vector((as.matrix(rows[outcomes]) + 1) %*% 3^seq_along(outcomes))
calibration <- read_rows("calibration.bin")
claims <- read_rows("claims.bin")
last_lag <- max(claims[[named("lag")]])

# No surrogate or competing splits, which would only slow rpart down here.
control <- rpart.control(minbucket = 30, cp = 0.001, xval = 10, maxcompete = 0, maxsurrogate = 0)
pruned_tree <- function(response, rows, method) {
  tree <- rpart(response ~ ., cbind(rows, response), method = method, control = control, y = FALSE)
  if (nrow(table <- tree$cptable) == 1) return(tree)
  best <- table[which.min(table[, "xerror"]), ]
  prune(tree, table[which(table[, "xerror"] <= best["xerror"] + best["xstd"])[1], "CP"])
}

fit_lag <- function(rows) {
  state <- factor(state_of(rows))
  tree <- pruned_tree(state, rows[features], "class")
  severities <- lapply(split(rows, tree$where), function(leaf) {
    trees <- list()
    for (amount in amounts) for (sign in c(1, -1)) {
      own <- leaf[leaf[[signs[amount]]] == sign, ]
      if (nrow(own)) {
        response <- own[[responses[amount]]]
        trees[[paste(amount, sign)]] <- pruned_tree(response, own[c(features, outcomes)], "anova")
      }
    }
    trees
  })
  counts <- tree$frame$yval2[, 1 + seq_len(nlevels(state)), drop = FALSE]
  # So that predict gives each claim's leaf.
  tree$frame$yval <- seq_len(nrow(tree$frame))
  list(
    tree = tree, chances = counts / rowSums(counts), severities = severities,
    codes = as.numeric(levels(state)), states = rows[match(levels(state), state), outcomes]
  )
}

# One period for all the claims at a lag.
advance <- function(model, rows) {
  leaf <- predict(model$tree, rows, type = "vector")
  in_leaf <- split(seq_along(leaf), as.integer(leaf))
  drawn <- integer(length(leaf))
  for (node in names(in_leaf)) {
    chances <- model$chances[as.integer(node), ]
    drawn[in_leaf[[node]]] <- sample.int(length(chances), length(in_leaf[[node]]), TRUE, chances)
  }
  for (name in outcomes) rows[[name]] <- model$states[[name]][drawn]
  next_amounts <- lapply(setNames(nm = amounts), function(amount) {
    values <- numeric(length(leaf))
    for (node in names(in_leaf)) for (sign in c(1, -1)) {
      if (is.null(tree <- model$severities[[node]][[paste(amount, sign)]])) next
      at <- in_leaf[[node]][rows[[signs[amount]]][in_leaf[[node]]] == sign]
      if (length(at)) values[at] <- predict(tree, rows[at, ])
    }
    values
  })
  rows[amounts] <- next_amounts
  rows[named("state")] <- rows[head(outcomes, length(named("state")))]
  rows[[named("paid")]] <- rows[[named("paid")]] + Reduce(`+`, rows[named("payment")])
  rows[[named("total_case")]] <- Reduce(`+`, rows[named("case")])
  active <- rows[[named("state")[1]]] + Reduce(`+`, lapply(rows[named("payment")], abs)) > 0
  rows[[named("quiet")]] <- (rows[[named("quiet")]] + 1) * !active
  rows[[named("lag")]] <- rows[[named("lag")]] + 1
  rows
}

stacked <- function(a, b) if (is.null(a)) b else list2DF(Map(c, a, b))
run_off <- function(models, by_lag) {
  rows <- NULL
  for (lag in seq_len(last_lag)) rows <- advance(models[[lag]], stacked(rows, by_lag[[lag]]))
  rows <- stacked(rows, by_lag[[last_lag + 1]])
  rows[[named("paid")]] + rows[[named("total_case")]]
}

by_lag <- split(claims[c(features, outcomes)], claims[[named("lag")]])
sets <- split(calibration, calibration[[named("lag")]])
rm(calibration)
fit <- system.time(models <- lapply(sets, fit_lag))
rm(sets)
simulation <- system.time({
  ultimate <- 0
  for (path in seq_len(paths)) ultimate <- ultimate + run_off(models, by_lag) / paths
})

# The claims' outcome columns hold what they really did next. Only this scoring reads them.
chance <- unlist(Map(function(model, rows) {
  leaf <- predict(model$tree, rows, type = "vector")
  found <- model$chances[cbind(leaf, match(state_of(rows), model$codes))]
  ifelse(is.na(found), 0, found)
}, models, by_lag[seq_len(last_lag)]), use.names = FALSE)
writeBin(chance, file.path(folder, "chances.bin"))
cat(fit["elapsed"], simulation["elapsed"], sum(ultimate) - sum(claims[[named("paid")]]), "\n")
