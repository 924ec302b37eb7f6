package cli

import (
	"fmt"
	"io"
	"net"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func completionCommand(e *Env) *cobra.Command {
	return &cobra.Command{
		Use:   "completion bash|zsh|fish|powershell",
		Short: "Print the script that completes commands and flags in a shell",
		Long: `Print the script that completes commands, flags and their values in a shell.
The Debian package installs those of bash, zsh and fish.`,
		Example: `  source <(slwcache completion bash)
  slwcache completion fish > ~/.config/fish/completions/slwcache.fish`,
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		RunE: func(cmd *cobra.Command, args []string) error {
			var script strings.Builder
			if err := WriteCompletion(&script, cmd, strings.Join(args, " ")); err != nil {
				return err
			}
			return e.Print(map[string]string{"script": script.String()}, func(w io.Writer) { fmt.Fprint(w, &script) })
		},
	}
}

// WriteCompletion writes the script for a shell.
func WriteCompletion(w io.Writer, cmd *cobra.Command, shell string) error {
	switch root := cmd.Root(); shell {
	case "bash":
		return root.GenBashCompletionV2(w, true)
	case "zsh":
		return root.GenZshCompletion(w)
	case "fish":
		return root.GenFishCompletion(w, true)
	case "powershell":
		return root.GenPowerShellCompletionWithDesc(w)
	}
	return Usagef("name one shell: %s", strings.Join(cmd.ValidArgs, ", "))
}

// namesFile matches the words by which a synopsis or a flag's help stands for a file.
var namesFile = regexp.MustCompile(`\b(FILES?|PATH|TRACE|OUT)\b($|[^=])`)

// completeValues teaches the tree to complete values, from what its help already says of them.
func completeValues(cmd *cobra.Command) {
	for _, sub := range cmd.Commands() {
		completeValues(sub)
	}
	takesFiles := cmd.ValidateArgs([]string{"a"}) == nil || cmd.ValidateArgs([]string{"a", "b"}) == nil
	takesFiles = takesFiles && namesFile.MatchString(cmd.Use)
	if cmd.ValidArgs == nil && cmd.ValidArgsFunction == nil && !takesFiles {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	define := func(f *pflag.Flag) {
		_ = cmd.RegisterFlagCompletionFunc(f.Name, valuesOf(f)) // fails if the command has its own, which stands
	}
	cmd.Flags().VisitAll(define)
	cmd.PersistentFlags().VisitAll(define)
}

func valuesOf(f *pflag.Flag) cobra.CompletionFunc {
	if v, ok := f.Value.(interface{ Choices() []string }); ok && v.Choices() != nil {
		return cobra.FixedCompletions(v.Choices(), cobra.ShellCompDirectiveNoFileComp)
	}
	switch word, _ := pflag.UnquoteUsage(f); {
	case strings.HasPrefix(word, "IFACE"):
		return listOf(interfaceNames)
	case word == "FOLDER":
		return cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
	case namesFile.MatchString(word):
		return cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)
	}
	return cobra.NoFileCompletions
}

// CompleteList has a shell offer items for a flag that takes a list.
func CompleteList(cmd *cobra.Command, flag string, items func() []string) {
	_ = cmd.RegisterFlagCompletionFunc(flag, listOf(items)) // fails only for an unknown flag
}

// listOf completes the last item of a list with commas.
func listOf(items func() []string) cobra.CompletionFunc {
	return func(_ *cobra.Command, _ []string, typed string) (words []string, _ cobra.ShellCompDirective) {
		before := typed[:strings.LastIndex(typed, ",")+1]
		for _, item := range items() {
			words = append(words, before+item)
		}
		return words, cobra.ShellCompDirectiveNoFileComp
	}
}

func interfaceNames() (names []string) {
	interfaces, _ := net.Interfaces() // a shell has no place for an error
	for _, i := range interfaces {
		names = append(names, i.Name)
	}
	return names
}
