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

func slwCommand(e *cli.Env) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "slw",
		Short: "Repeat Figs. 9, 10, 11, 13 and 14 of the sliding window paper",
		Long: `Generate the workloads of Xu et al., "Proxy caching for peer-to-peer live
streaming", simulate them, and set each claim beside its measurement.

The default scale simulates 150 s. --scale 1 is the paper's 3000 s and 1.56
billion requests, and takes far longer.`,
		Example: `  slwcache study slw --plot figures.svg
  slwcache study slw --figure 9 --plot policies.png
  slwcache study slw --scale 1 --plot-dir figures --json`,
	}
	run := studyRun{figures: study.SLWFigures(), validate: study.ValidateSLW, run: study.SLW}
	return run.attach(e, cmd, study.SLWScale)
}

func timeshiftCommand(e *cli.Env) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "timeshift",
		Short: "Repeat the server and cache loads of the paper on time-shifted TV",
		Long: `Repeat the experiments of Wauters et al., "Proxy caching algorithms and
implementation for time-shifted TV services": an evening's requests to one cache,
to a chain of two, and to six side by side that stand alone or cooperate (replicate,
partition and hybrid: its CfA, CfS and CfE). The proxy's own policy and placement
run on a virtual clock.`,
		Example: `  slwcache study timeshift
  slwcache study timeshift --plot figures.svg --json`,
	}
	run := studyRun{figures: study.TimeshiftFigures(), validate: study.ValidateTimeshift, run: study.Timeshift}
	return run.attach(e, cmd, 0)
}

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
	return run.attach(e, cmd, 0)
}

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
	return run.attach(e, cmd, 0)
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
