package cli

import (
	"fmt"
	"io"
	"runtime"

	"github.com/spf13/cobra"

	"slwcache/internal/version"
)

type versionResult struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func versionCommand(e *Env) *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version, as --version does",
		Example: "  slwcache version --json",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return printVersion(e) },
	}
}

// addVersionFlag stands in for cobra's flag, which would ignore --json.
func addVersionFlag(root *cobra.Command, e *Env) {
	asked := root.Flags().Bool("version", false, "print the version")
	root.Args = cobra.ArbitraryArgs
	root.RunE = func(cmd *cobra.Command, args []string) error {
		if *asked && len(args) == 0 {
			return printVersion(e)
		}
		return needSubcommand(cmd, args)
	}
}

func printVersion(e *Env) error {
	v := versionResult{version.String(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	return e.Print(v, func(w io.Writer) { fmt.Fprintf(w, "slwcache %s (%s, %s)\n", v.Version, v.Go, v.Platform) })
}
