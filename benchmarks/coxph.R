# Prints the best time of a plain Cox fit. Arguments: a file of doubles by row, repeats, the columns.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
columns <- arguments[-(1:2)]
values <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
data <- as.data.frame(matrix(values, ncol = length(columns), byrow = TRUE, dimnames = list(NULL, columns)))
seconds <- function() system.time(coxph(Surv(time, status) ~ ., data))[["elapsed"]]
cat(min(replicate(as.integer(arguments[2]), seconds())))
