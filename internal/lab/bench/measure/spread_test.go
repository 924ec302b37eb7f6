package measure

import "testing"

func TestRatioPairsTheTurns(t *testing.T) {
	a, b := []float64{90, 10, 40, 20}, []float64{30, 10, 5, 10}
	if got, want := SpreadOf(a), (Spread{30, 10, 90}); got != want {
		t.Errorf("spread: got %+v, want %+v", got, want)
	}
	if got, want := RatioOf(a, b), (Spread{2.5, 1, 8}); got != want {
		t.Errorf("ratio: got %+v, want %+v", got, want)
	}
}
