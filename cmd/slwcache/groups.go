package main

import (
	"slwcache/internal/cli"
	"slwcache/internal/cli/bench"
	"slwcache/internal/cli/demo"
	"slwcache/internal/cli/evaluate"
	"slwcache/internal/cli/operate"
	"slwcache/internal/cli/study"
)

var groups = []cli.Group{operate.Commands, evaluate.Commands, demo.Commands, study.Commands, bench.Commands}
