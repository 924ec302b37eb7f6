//go:build manpages

// With the tag manpages, the program writes its man pages and completion scripts
// into the folder that it is given. The tag keeps the converter out of the product.
package main

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"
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
	root := rootCommand(&env{getenv: func(string) string { return "" }})
	for shell, name := range map[string]string{
		"bash": "bash-completion/completions/slwcache",
		"zsh":  "zsh/vendor-completions/_slwcache",
		"fish": "fish/vendor_completions.d/slwcache.fish",
	} {
		var script strings.Builder
		if err := writeCompletion(&script, root, shell); err != nil {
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
	toMarkdown(root, map[*pflag.Flag]bool{})
	return doc.GenManTree(root, &doc.GenManHeader{Source: "slwcache", Manual: "slwcache manual"}, pages)
}

// literal keeps help from being read as the Markdown that cobra takes it for.
var literal = strings.NewReplacer(`\`, `\\`, "*", `\*`, "_", `\_`, "<", `\<`, "[", `\[`, "`", "\\`")

func toMarkdown(cmd *cobra.Command, done map[*pflag.Flag]bool) {
	cmd.DisableAutoGenTag = true
	cmd.Long = literal.Replace(strings.ReplaceAll(cmd.Long, ".\n--", ".\n\n--"))
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if !done[f] && f.NoOptDefVal == "" {
			nameValue(f)
		}
		done[f] = true
	})
	for _, sub := range cmd.Commands() {
		toMarkdown(sub, done)
	}
}

// nameValue has a page show --flag=WORD as --help does, where cobra would show --flag="default".
func nameValue(f *pflag.Flag) {
	word, usage := pflag.UnquoteUsage(f)
	switch f.DefValue {
	case "", "0", "0s", "[]":
	default:
		usage += fmt.Sprintf(" (default %s)", strings.Trim(f.DefValue, "[]"))
	}
	f.Value, f.DefValue, f.Usage = unquoted{f.Value}, word, literal.Replace(usage)
}

type unquoted struct{ pflag.Value }

func (unquoted) Type() string { return "" }
