package study

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/study"
)

func labelsCommand(e *cli.Env) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "labels",
		Short: "Simulate caches that share out chunks by labels",
		Long: `Repeat the simulation of Li and Simon, "Time-shifted TV in content centric
networks": distinct chunks, server load and response time with 1 to 6 labels.
Also simulate the gossip of 10 to 1000 nodes: its bytes, and the time to settle.

Figs. 2 and 3 follow the paper's; 5 is its Table I, and 6 its Theorem 2.`,
		Example: `  slwcache study labels
  slwcache study labels --topology latencies.intra --plot figures.svg`,
	}
	var path string
	var nodes []int
	run := studyRun{figures: study.LabelsFigures(), validate: func(o study.Options) error {
		return cmp.Or(study.ValidateLabels(o), study.ValidateNodes(nodes))
	}}
	run.run = func(ctx context.Context, o study.Options) (study.Report, error) {
		topology, err := readTopology(path)
		if err != nil {
			return study.Report{}, fmt.Errorf("--topology: %w", err)
		}
		return study.Labels(ctx, o, topology, nodes)
	}
	cmd.Flags().StringVar(&path, "topology", "", "Rocketfuel latency map `FILE` (default: a generated map)")
	cmd.Flags().IntSliceVar(&nodes, "nodes", study.LabelsNodes(), "`SIZES` of cluster whose gossip is simulated")
	cmd.Flags().DurationVar(&run.options.Duration, "duration", study.LabelsDuration, "simulated time")
	run.attach(e, cmd, 0)
	return cmd
}

// readTopology returns nil for no path.
func readTopology(path string) (*study.Topology, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	topology, err := study.ReadTopology(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return topology, nil
}
