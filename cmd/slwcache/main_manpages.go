//go:build manpages

// With the tag manpages, the program writes its man pages and completion scripts
// into the folder that it is given. The tag keeps the converter out of the product.
package main

import (
	"cmp"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"

	"slwcache/internal/cli"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: go run -tags manpages ./cmd/slwcache FOLDER")
	}
	if err := writeShare(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

// writeShare lays the files out as in /usr/share.
func writeShare(share string) error {
	root := cli.Root(&cli.Env{}, groups)
	for shell, name := range map[string]string{
		"bash": "bash-completion/completions/slwcache",
		"zsh":  "zsh/vendor-completions/_slwcache",
		"fish": "fish/vendor_completions.d/slwcache.fish",
	} {
		var script strings.Builder
		if err := cli.WriteCompletion(&script, root, shell); err != nil {
			return err
		}
		path := filepath.Join(share, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, []byte(script.String()), 0o644); err != nil {
			return err
		}
	}
	pages := filepath.Join(share, "man/man1")
	if err := os.MkdirAll(pages, 0o755); err != nil {
		return err
	}
	root.Long += "\n\nThe exit status is 0 when done, 1 on failure and 2 on wrong usage.\nThe manual is in /usr/share/doc/slwcache."
	for _, f := range toMarkdown(root) {
		f.Hidden = true // or cobra would list it again, as --flag="default"
	}
	return doc.GenManTree(root, &doc.GenManHeader{Source: "slwcache", Manual: "slwcache manual"}, pages)
}

// literal keeps help from being read as the Markdown that cobra takes it for.
var literal = strings.NewReplacer(`\`, `\\`, "*", `\*`, "_", `\_`, "<", `\<`, "[", `\[`, "`", "\\`")

// toMarkdown rewrites the help of a tree, and returns the flags that it has listed there.
func toMarkdown(cmd *cobra.Command) (listed []*pflag.Flag) {
	cmd.DisableAutoGenTag = true
	cmd.InitDefaultHelpFlag()
	cmd.Long = literal.Replace(strings.ReplaceAll(cmp.Or(cmd.Long, cmd.Short), ".\n--", ".\n\n--")) + "\n\n# OPTIONS\n"
	list := func(f *pflag.Flag) {
		if !f.Hidden {
			cmd.Long += manOption(f)
			listed = append(listed, f)
		}
	}
	cmd.LocalFlags().VisitAll(list)
	cmd.InheritedFlags().VisitAll(list)
	for _, sub := range cmd.Commands() {
		listed = append(listed, toMarkdown(sub)...)
	}
	return listed
}

// manOption returns a flag as an item of a definition list.
func manOption(f *pflag.Flag) string {
	word, usage := pflag.UnquoteUsage(f)
	term := "**--" + f.Name + "**"
	if f.Shorthand != "" {
		term = "**-" + f.Shorthand + "**, " + term
	}
	if f.NoOptDefVal == "" {
		term += " " + literal.Replace(word)
	}
	switch f.DefValue {
	case "", "0", "0s", "[]", "false":
	default:
		usage += fmt.Sprintf(" (default %s)", strings.Trim(f.DefValue, "[]"))
	}
	return fmt.Sprintf("\n%s\n: %s\n", term, literal.Replace(usage))
}
