package measure

import (
	"errors"
	"math"
	"testing"
)

func TestTurnsReverseAndStopAtAnError(t *testing.T) {
	contenders, order, failure := []string{"a", "b", "c"}, "", errors.New("lost")
	err := ByTurns(Plan{Turns: 4}, "letters", contenders, func(c string) error {
		order += c
		if len(order) == 8 {
			return failure
		}
		return nil
	})
	if order != "abccbaab" || !errors.Is(err, failure) || contenders[0] != "a" {
		t.Errorf("measured %s of %v: %v", order, contenders, err)
	}
}

func TestInRange(t *testing.T) {
	for value, valid := range map[float64]bool{0.5: false, 1: true, 2: true, 2.5: false, math.NaN(): false} {
		if err := InRange("scale", value, 1, 2); (err == nil) != valid || !valid && err.Error() != "scale must be from 1 to 2" {
			t.Errorf("%v: %v", value, err)
		}
	}
}
