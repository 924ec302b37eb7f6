package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"slwcache/internal/gateway"
)

// commands returns the subcommands. Each sets Example and RunE, prints its
// result with env.print, and stops when cmd.Context() ends.
func commands(e *env) []*cobra.Command {
	return []*cobra.Command{
		demoCommand(e),
		doctorCommand(e),
		runCommand(e),
		statusCommand(e),
		purgeCommand(e),
		passThroughCommand(e),
		replayCommand(e),
		observeCommand(e),
		traceCommand(e),
		simCommand(e),
		planCommand(e),
		studyCommand(e),
		benchCommand(e),
		completionCommand(e),
		versionCommand(e),
	}
}

// Exit statuses.
const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

// env is the outside world, passed in so that tests run commands in-process.
type env struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	terminal       bool // stderr is one
	getenv         func(string) string
	environ        []string // all variables, for run to find a misspelt one

	// Set from the global flags before a command runs.
	json bool
	log  zerolog.Logger
}

// usageError is a command's complaint about how it was called.
type usageError struct{ error }

// usagef returns an error that ends the program with exitUsage.
func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// execute runs one command line and returns its exit status.
func execute(ctx context.Context, args []string, e *env) int {
	root := rootCommand(e)
	root.SetArgs(append([]string{}, args...)) // cobra reads os.Args in place of nil
	started := false
	onStart(root, func() { started = true })

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	// Whatever fails before a command starts is cobra refusing the arguments.
	if !started || errors.As(err, new(usageError)) {
		fmt.Fprintf(e.stderr, "slwcache: %s (see '%s --help')\n", oneLine(err.Error()), cmd.CommandPath())
		return exitUsage
	}
	fmt.Fprintf(e.stderr, "slwcache: %s\n", oneLine(err.Error()))
	return exitFailed
}

func rootCommand(e *env) *cobra.Command {
	root := &cobra.Command{
		Use:   "slwcache",
		Short: "A cache for live streams on a campus gateway",
		Long: `slwcache caches live streams on a campus gateway, so that each piece crosses the
uplink about once, however many viewers watch. Viewers and peers need no change.`,
		Example: `  slwcache demo
  sudo slwcache run --lan eth1
  slwcache status`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(plainly)
	root.SetIn(e.stdin)
	root.SetOut(e.stdout)
	root.SetErr(e.stderr)
	root.SetHelpCommand(helpCommand())
	root.CompletionOptions.DisableDefaultCmd = true
	addVersionFlag(root, e)

	var level string
	flags := root.PersistentFlags()
	flags.BoolVar(&e.json, "json", false, "print one JSON object on standard output, and nothing else")
	choiceVar(flags, &level, "log-level", gateway.DefaultLogLevel, gateway.LogLevels(), "the least that is logged")
	root.PersistentPreRunE = func(*cobra.Command, []string) error {
		least, err := zerolog.ParseLevel(level)
		e.log = e.logger().Level(least)
		return err
	}
	root.AddCommand(commands(e)...)
	completeValues(root)
	return root
}

// helpCommand stands in for cobra's, which exits with 0 on an unknown command.
func helpCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "help [COMMAND]",
		Short: "Show a command's help",
		RunE: func(help *cobra.Command, args []string) error {
			cmd, rest, err := help.Root().Find(args)
			if err != nil || (len(rest) > 0 && cmd.HasSubCommands()) {
				return needSubcommand(cmd, rest)
			}
			cmd.InitDefaultHelpFlag()
			return cmd.Help()
		},
	}
}

// onStart has every command in the tree call notify as it starts.
func onStart(cmd *cobra.Command, notify func()) {
	for _, sub := range cmd.Commands() {
		onStart(sub, notify)
	}
	run := cmd.RunE
	if run == nil {
		// Left to cobra, a group with a missing or wrong subcommand would exit with 0.
		cmd.Args = cobra.ArbitraryArgs
		run = needSubcommand
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		notify()
		return run(cmd, args)
	}
}

func needSubcommand(group *cobra.Command, args []string) error {
	var names []string
	for _, sub := range group.Commands() {
		if sub.IsAvailableCommand() {
			names = append(names, sub.Name())
		}
	}
	if len(args) == 0 {
		return usagef("name a command: %s", strings.Join(names, ", "))
	}
	return usagef("unknown command %q; the commands are %s", args[0], strings.Join(names, ", "))
}

// logger writes to standard error: for people on a terminal, else as JSON.
func (e *env) logger() zerolog.Logger {
	out := e.stderr
	if e.terminal {
		out = zerolog.ConsoleWriter{Out: out, TimeFormat: time.TimeOnly, NoColor: e.getenv("NO_COLOR") != ""}
	}
	return zerolog.New(zerolog.SyncWriter(out)).With().Timestamp().Logger()
}
