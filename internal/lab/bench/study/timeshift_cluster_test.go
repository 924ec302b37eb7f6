package study

import "testing"

func TestCooperationRelievesTheServer(t *testing.T) {
	for seed := uint64(1); seed <= 3; seed++ {
		requests := tvEvening(seed)
		load := func(sharing tvSharing) float64 {
			run, err := runCluster(t.Context(), requests, seed, sharing, smallCache)
			if err != nil {
				t.Fatal(err)
			}
			return run.serverLoad()
		}
		// Each of the 30 programmes must come from the server once.
		cfs, cfe := load(tvCfS), load(tvCfE)
		if cfs >= 0.1 || cfe > cfs || cfe < 30.0/2400 {
			t.Errorf("seed %d: the server has %.4f under CfS and %.4f under CfE", seed, cfs, cfe)
		}
		if seed == 1 {
			if alone, cfa := load(tvAlone), load(tvCfA); alone < 0.3 || cfa > alone || cfa < 2*cfs {
				t.Errorf("the server has %.4f alone, %.4f under CfA and %.4f under CfS", alone, cfa, cfs)
			}
		}
	}
}

func TestCopiesRelieveTheNeighbours(t *testing.T) {
	for sharing, want := range map[tvSharing][2]float64{tvCfE: {0.05, 0.1}, tvCfS: {0.5, 5.0 / 6}} {
		run, err := runCluster(t.Context(), tvEvening(1), 1, sharing, largeCache)
		if err != nil {
			t.Fatal(err)
		}
		if got := run.neighbourLoad(); got < want[0] || got > want[1] {
			t.Errorf("%s: %.3f between neighbours, want %v", sharing.mode, got, want)
		}
	}
}
