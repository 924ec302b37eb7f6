//go:build !manpages

// Command slwcache caches live streams on a campus gateway.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/mattn/go-isatty"

	"slwcache/internal/cli"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A later signal ends the process at once. Tools such as timeout send one twice.
	context.AfterFunc(ctx, func() { time.AfterFunc(300*time.Millisecond, stop) })
	e := &cli.Env{Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, Terminal: isatty.IsTerminal(os.Stderr.Fd()), Environ: os.Environ()}
	os.Exit(cli.Execute(ctx, e, groups, os.Args[1:]))
}
