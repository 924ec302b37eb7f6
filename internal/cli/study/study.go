// Package study has the commands that repeat the papers' experiments.
package study

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"slwcache/internal/chart"
	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/study"
)

// Commands is the cli.Group.
func Commands(e *cli.Env) []*cobra.Command {
	cmd := &cobra.Command{
		Use:   "study",
		Short: "Repeat a paper's experiments, and compare with its claims",
		Example: `  slwcache study slw
  slwcache study layers --plot figures.svg`,
	}
	cmd.AddCommand(slwCommand(e), timeshiftCommand(e), layersCommand(e), labelsCommand(e))
	return []*cobra.Command{cmd}
}

// studyRun is a study with the flags that all studies have.
type studyRun struct {
	figures  []int
	validate func(study.Options) error // its errors start with a flag's name
	run      func(context.Context, study.Options) (study.Report, error)

	options                   study.Options
	plot, plotDir, plotFormat string
}

// attach makes cmd run the study. With a scale of 0, its workload is fixed.
func (s *studyRun) attach(e *cli.Env, cmd *cobra.Command, scale float64) *cobra.Command {
	flags := cmd.Flags()
	if scale != 0 {
		flags.Float64Var(&s.options.Scale, "scale", scale, "the audience, as a part of the paper's")
		flags.DurationVar(&s.options.Duration, "duration", 0, "simulated time (default: by the scale)")
	}
	flags.Uint64Var(&s.options.Seed, "seed", 1, "seed of the workloads")
	flags.IntVar(&s.options.Figure, "figure", 0, fmt.Sprint("make only this one of the figures ", s.figures))
	flags.StringVar(&s.plot, "plot", "", "draw the figures on one sheet, to this .svg or .png `FILE`")
	flags.StringVar(&s.plotDir, "plot-dir", "", "draw each figure to a file of its own in this `FOLDER`")
	cli.ChoiceVar(flags, &s.plotFormat, "plot-format", "svg", []string{"svg", "png"}, "format of the files in --plot-dir")
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := s.prepare(); err != nil {
			return err
		}
		bar := cli.NewProgress(e, "simulating")
		s.options.Progress = bar.Set
		report, err := s.run(cmd.Context(), s.options)
		bar.Done()
		if err != nil {
			return err
		}
		// The table comes first: a plot that fails must not cost a long run.
		if err := e.Print(report, func(w io.Writer) { writeStudy(w, report) }); err != nil {
			return err
		}
		return s.draw(report)
	}
	return cmd
}

// prepare finds what is wrong before the long work starts.
func (s *studyRun) prepare() error {
	if err := s.validate(s.options); err != nil {
		return cli.Usagef("--%w", err)
	}
	if s.plotDir != "" {
		if err := os.MkdirAll(s.plotDir, 0o777); err != nil {
			return fmt.Errorf("--plot-dir: %w", err)
		}
	}
	return cli.CheckPlot(s.plot)
}

func (s *studyRun) draw(report study.Report) error {
	var sheet []chart.Chart
	for _, f := range report.Figures {
		sheet = append(sheet, f.Chart())
		if s.plotDir != "" {
			name := fmt.Sprintf("%s-fig%d.%s", report.Study, f.Number, s.plotFormat)
			if err := chart.Save(filepath.Join(s.plotDir, name), f.Chart()); err != nil {
				return err
			}
		}
	}
	if s.plot == "" {
		return nil
	}
	return chart.Save(s.plot, sheet...)
}
