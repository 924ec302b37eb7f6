package study

import "testing"

func TestCooperationRelievesTheServer(t *testing.T) {
	t.Parallel()
	load := func(sharing tvSharing) float64 {
		run, err := runCluster(t.Context(), tvEvening(1), 1, sharing, smallCache)
		if err != nil {
			t.Fatal(err)
		}
		return run.serverLoad()
	}
	// Each of the 30 programmes must come from the server once.
	alone, cfa, cfs, cfe := load(tvAlone), load(tvCfA), load(tvCfS), load(tvCfE)
	if alone < 0.3 || cfa > alone || cfa < 2*cfs || cfs >= 0.1 || cfe > cfs || cfe < 30.0/2400 {
		t.Errorf("the server has %.4f alone, %.4f under CfA, %.4f under CfS and %.4f under CfE", alone, cfa, cfs, cfe)
	}
}

func TestCopiesRelieveThePeers(t *testing.T) {
	t.Parallel()
	for sharing, want := range map[tvSharing][2]float64{tvCfE: {0.05, 0.1}, tvCfS: {0.5, 5.0 / 6}} {
		run, err := runCluster(t.Context(), tvEvening(1), 1, sharing, largeCache)
		if err != nil {
			t.Fatal(err)
		}
		if got := run.peerLoad(); got < want[0] || got > want[1] {
			t.Errorf("%s: %.3f between peers, want %v", sharing.mode, got, want)
		}
	}
}
