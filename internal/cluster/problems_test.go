package cluster

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestMistakesInTheSetUpShowInTheStatus(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"different cluster key":       func(c *Config) { c.Key = newKey() },
		"one of them is left out":     func(*Config) {},
		"sceince, which is not a mem": func(c *Config) { c.Name, c.Distances = "b", map[string]time.Duration{"sceince": time.Millisecond} },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			first := startNodes(t, 1, 1)[0]
			if problems := first.Status().Problems; len(problems) > 0 {
				t.Fatalf("a sound node reports %q", problems)
			}
			second := first.another(t, first.Status().Name, change)
			eventually(t, func() error {
				if got := strings.Join(second.Status().Problems, "\n"); !strings.Contains(got, want) {
					return fmt.Errorf("the problems are %q", got)
				}
				return nil
			})
		})
	}
}
