package bench

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/config"
	"slwcache/internal/doctor"
	"slwcache/internal/lab/bench/load"
	"slwcache/internal/units"
)

func memoryCommand(e *cli.Env) *cobra.Command {
	var cfg load.MemoryConfig
	cmd := &cobra.Command{
		Use:   "memory",
		Short: "Measure peak memory with many flows and a full store",
		Long: `Start 'slwcache run', open flows through it and stream twice what its store
holds. Then compare its peak resident memory and its kernel maps with --memory
plus ` + units.Bytes(doctor.Headroom) + `. If they take more, the exit status is 1.`,
		Example: `  sudo slwcache bench memory
  sudo slwcache bench memory --memory 1GiB --flows 16000`,
	}
	flags := cmd.Flags()
	flags.IntVar(&cfg.Flows, "flows", 12000, "flows to open")
	cli.SizeVar(flags, &cfg.Memory, "memory", config.DefaultMemory, "the gateway's memory for pieces")
	cli.ChoiceVar(flags, &cfg.Datapath, "datapath", config.DefaultDatapath, config.Datapaths(), "who answers hits")
	return attach(e, cmd, benchmark[load.MemoryConfig, load.MemoryResult]{
		cfg: &cfg, log: &cfg.Log, program: &cfg.Program, run: load.Memory, write: writeMemoryBench,
		verdict: func(r load.MemoryResult) error { return overLimit("the gateway", r.Within, r.Total-r.Limit) },
	})
}

func writeMemoryBench(w io.Writer, r load.MemoryResult) {
	t := cli.NewTable("lr")
	t.Row("process, at its peak", units.Bytes(r.Process))
	t.Row("kernel maps, with the store", units.Bytes(r.Maps))
	t.Row("total", units.Bytes(r.Total))
	t.Row("limit", units.Bytes(r.Limit))
	t.Write(w)
	fmt.Fprintf(w, "\n%s flows on %d channels, %s path. %s of pieces stored, %s received and verified.\n",
		units.Count(r.Flows), r.Channels, r.Datapath, units.Bytes(r.StoreUsed), units.Count(r.Verified))
}

func overLimit(who string, within bool, excess int64) error {
	if within {
		return nil
	}
	return fmt.Errorf("%s took %s more than its limit", who, units.Bytes(excess))
}
