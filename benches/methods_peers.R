# Fits one of the R peers to each problem that methods.py wrote, and prints the seconds it took.
#   Rscript methods_peers.R METHOD FILE...

arguments <- commandArgs(trailingOnly = TRUE)

fit_polr <- function(train) {
  features <- setdiff(names(train), "y")
  repeat {
    model <- MASS::polr(reformulate(features, "y"), train)
    weights <- coef(model)[intersect(c("ens_mean", "hres", "ctrl"), features)]
    if (all(weights >= 0)) return(function(test) predict(model, test, type = "probs"))
    features <- setdiff(features, names(which.min(weights)))
  }
}

fit_mlr <- function(train) {
  model <- nnet::multinom(y ~ . - interaction, train, maxit = 1000, trace = FALSE)
  function(test) predict(model, test, type = "probs")
}

fit_rf <- function(train) {
  grow <- function(data, trees, depth, mtry) {
    ranger::ranger(x = data[names(data) != "y"], y = data$y, probability = TRUE, num.trees = trees,
                   max.depth = depth, mtry = mtry, num.threads = 1, oob.error = FALSE, seed = 1)
  }
  chances <- function(forest, data) predict(forest, data, num.threads = 1)$predictions
  learning <- head(train, -365)
  validation <- tail(train, 365)
  grid <- expand.grid(depth = 2:4, mtry = 1:3)
  losses <- mapply(function(depth, mtry) {
    observed <- chances(grow(learning, 300, depth, mtry), validation)[cbind(1:365, validation$y)]
    -mean(log(pmax(observed, 5e-6)))
  }, grid$depth, grid$mtry)
  best <- grid[which.min(losses), ]
  forest <- grow(train, 1000, best$depth, best$mtry)
  function(test) chances(forest, test)
}

fit <- get(paste0("fit_", arguments[1]))
invisible(lapply(c("MASS", "nnet", "ranger"), loadNamespace))
seconds <- 0
for (file in arguments[-1]) {
  cases <- read.csv(file)
  cases$y <- factor(cases$y, levels = 0:8)
  train <- cases[cases$is_test == 0, names(cases) != "is_test"]
  seconds <- seconds + system.time(predictor <- fit(train), gcFirst = FALSE)[["elapsed"]]
  write.csv(predictor(cases[cases$is_test == 1, ]), paste0(file, ".pmf"), row.names = FALSE)
}
cat(seconds)
