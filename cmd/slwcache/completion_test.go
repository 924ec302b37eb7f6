package main

import (
	"net"
	"strings"
	"testing"

	"slwcache/internal/cli"
)

func TestCompletionScripts(t *testing.T) {
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		if o := slwcache(t, "completion", shell); o.Exit != cli.ExitDone || !strings.Contains(o.Stdout, shell+" completion") || !strings.Contains(o.Stdout, "for slwcache") {
			t.Errorf("%s: exit status %d, %.80q", shell, o.Exit, o.Stdout)
		}
	}
	slwcache(t, "completion").WantError(t, cli.ExitUsage, "bash, zsh, fish")
	slwcache(t, "completion", "csh").WantError(t, cli.ExitUsage, "bash, zsh, fish")
}

func TestValuesAreCompleted(t *testing.T) {
	interfaces, err := net.Interfaces()
	if err != nil {
		t.Fatal(err)
	}
	// The last line of an answer tells the shell whether to offer paths.
	const files, noFiles, folders = "\n:0\n", "\n:4\n", "\n:16\n"
	for line, want := range map[string]string{
		"":                      "\ndemo\t",
		"completion ":           "\nzsh\n",
		"run --datapath ":       "\nauto\nkernel\nuser" + noFiles,
		"demo --log-level ":     "\nwarn\n",
		"run --lan a,":          "\na," + interfaces[0].Name + "\n",
		"sim --policy lru,":     "\nlru,slw\n",
		"run --config ":         files,
		"run --guide ":          files,
		"run --guide-names ":    noFiles,
		"run --memory ":         noFiles,
		"run ":                  noFiles,
		"replay ":               files,
		"trace convert ":        files,
		"study slw --plot-dir ": folders,
	} {
		o := slwcache(t, strings.Split("__complete "+line, " ")...)
		if !strings.Contains("\n"+o.Stdout, want) {
			t.Errorf("%q: want %q in %q", line, want, o.Stdout)
		}
	}
}
