package study

import (
	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/study"
)

func layersCommand(e *cli.Env) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "layers",
		Short: "Repeat Tables 2 and 3 of the paper on layered on-demand caching",
		Long: `Repeat the experiments of Javadtalab et al., "A new technique to increase the
proxy caching performance in VoD systems": classes A, B and C against LRU of
whole clips, from cold and in the steady state, with the quality delivered.

Figs. 1 and 2 are the paper's; 3 and 4 add the steady state by cache size.`,
		Example: `  slwcache study layers
  slwcache study layers --plot figures.svg --json`,
	}
	run := studyRun{figures: study.LayersFigures(), validate: study.ValidateLayers, run: study.Layers}
	run.attach(e, cmd, 0)
	return cmd
}
