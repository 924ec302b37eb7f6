package main

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
)

var (
	program  = clitest.Program(groups)
	slwcache = program.Run
)

func TestWrongUsage(t *testing.T) {
	program.Refuses(t, "", map[string]string{
		"":                                      "name a command",
		"--json":                                "name a command",
		"stauts":                                `unknown command "stauts"`,
		"help stauts":                           `unknown command "stauts"`,
		"status extra":                          `"extra"`,
		"status --nope":                         "--nope",
		"status --\x1b[2J":                      `--\x1b[2J`,
		"status --admin 9480":                   "--admin",
		"status --log-level loud":               "debug, info, warn, error",
		"run":                                   "--lan",
		"run --lan":                             "--lan",
		"run --lan none0 --memory lots":         `"--memory" flag: not a size`,
		"run --lan none0 --memory 99999999TiB":  `"--memory" flag: too large`,
		"run --lan none0 --memory 512":          "--memory: 512 B is too little",
		"run --lan none0 --memory 0":            "--memory: 0 B is too little",
		"run --lan none0 --datapath xdp":        "auto, kernel, user",
		"run --lan none0 --policy best":         "lru",
		"run --lan none0 --admin 0.0.0.0:9480":  "not on loopback",
		"run --lan none0 --admin localhost:abc": "--admin",
	})
}

func TestEveryCommandHasHelp(t *testing.T) {
	var check func(cmd *cobra.Command)
	check = func(cmd *cobra.Command) {
		path := strings.Fields(cmd.CommandPath())[1:]
		help := slwcache(t, append(path, "--help")...)
		if help.Exit != cli.ExitDone || cmd.Short == "" || !strings.Contains(help.Stdout, "--json") {
			t.Errorf("%s --help: %+v", cmd.CommandPath(), help)
		}
		if _, examples, _ := strings.Cut(help.Stdout, "Examples:"); !strings.Contains(cmd.Example, cmd.CommandPath()) || examples == "" {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		if again := slwcache(t, append([]string{"help"}, path...)...); again != help {
			t.Errorf("help %s differs from --help: %+v", path, again)
		}
		if cmd.Run != nil {
			t.Errorf("%s must use RunE", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			check(sub)
		}
	}
	check(cli.Root(&cli.Env{}, groups))
}
