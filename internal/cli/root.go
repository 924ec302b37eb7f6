// Package cli is what all commands share: the root of the tree, the outside world,
// flags, tables and progress. The commands are in the folders below, a Group to each.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"slwcache/internal/config"
	"slwcache/internal/redact"
)

// Group makes some of the commands. Each sets Example and RunE, prints its
// result with Env.Print, and stops when cmd.Context() ends.
type Group func(*Env) []*cobra.Command

// Exit statuses.
const (
	ExitDone   = 0
	ExitFailed = 1
	ExitUsage  = 2
)

// Env is the outside world, passed in so that tests run commands in-process.
type Env struct {
	Stdin          io.Reader
	Stdout, Stderr io.Writer
	Terminal       bool     // Stderr is one
	Environ        []string // NAME=VALUE

	// Set from the global flags before a command runs.
	JSON bool
	Log  zerolog.Logger
}

// Getenv returns a variable's value, or "".
func (e *Env) Getenv(name string) string {
	for _, entry := range e.Environ {
		if value, ok := strings.CutPrefix(entry, name+"="); ok {
			return value
		}
	}
	return ""
}

// usageError is a command's complaint about how it was called.
type usageError struct{ error }

// Usage marks an error as one that ends the program with ExitUsage.
func Usage(err error) error { return usageError{err} }

// Usagef is Usage of a new error.
func Usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// Execute runs one command line and returns its exit status.
func Execute(ctx context.Context, e *Env, groups []Group, args []string) int {
	root := Root(e, groups)
	root.SetArgs(append([]string{}, args...)) // cobra reads os.Args in place of nil
	started := false
	onStart(root, func() { started = true })

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return ExitDone
	}
	text := OneLine(redact.URLs(err.Error()))
	if !started { // cobra repeats an argument that it refuses
		text = redact.Text(text)
	}
	// Whatever fails before a command starts is cobra refusing the arguments.
	if !started || errors.As(err, new(usageError)) {
		fmt.Fprintf(e.Stderr, "slwcache: %s (see '%s --help')\n", text, cmd.CommandPath())
		return ExitUsage
	}
	fmt.Fprintf(e.Stderr, "slwcache: %s\n", text)
	return ExitFailed
}

// Root returns the tree of commands.
func Root(e *Env, groups []Group) *cobra.Command {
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
	root.SetIn(e.Stdin)
	root.SetOut(e.Stdout)
	root.SetErr(e.Stderr)
	root.SetHelpCommand(helpCommand())
	root.CompletionOptions.DisableDefaultCmd = true
	addVersionFlag(root, e)

	var level string
	flags := root.PersistentFlags()
	flags.BoolVar(&e.JSON, "json", false, "print one JSON object on standard output, and nothing else")
	ChoiceVar(flags, &level, "log-level", config.DefaultLogLevel, config.LogLevels(), "the least that is logged")
	root.PersistentPreRunE = func(*cobra.Command, []string) error {
		minLevel, err := zerolog.ParseLevel(level)
		e.Log = e.logger().Level(minLevel)
		return err
	}
	root.AddCommand(completionCommand(e), versionCommand(e))
	for _, group := range groups {
		root.AddCommand(group(e)...)
	}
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
		return Usagef("name a command: %s", strings.Join(names, ", "))
	}
	return Usagef("unknown command %q; the commands are %s", args[0], strings.Join(names, ", "))
}

// logger writes to standard error: for people on a terminal, else as JSON.
func (e *Env) logger() zerolog.Logger {
	out := e.Stderr
	if e.Terminal {
		out = zerolog.ConsoleWriter{Out: out, TimeFormat: time.TimeOnly, NoColor: e.Getenv("NO_COLOR") != ""}
	}
	return zerolog.New(zerolog.SyncWriter(out)).With().Timestamp().Logger()
}
