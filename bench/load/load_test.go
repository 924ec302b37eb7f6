package load

import "testing"

func TestRatioPairsTheTurns(t *testing.T) {
	got := ratesOf([]float64{90, 10, 40, 20}, []float64{30, 10, 5, 10})
	want := Rates{Kernel: Spread{30, 10, 90}, User: Spread{10, 5, 30}, Ratio: Spread{2.5, 1, 8}}
	if got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
