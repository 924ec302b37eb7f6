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

func TestAMemberThatFailsIsAProblemAndOneThatLeavesIsNot(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 3, DefaultLabels)
	survivor := nodes[0]
	wantFailed := func(want string) {
		t.Helper()
		eventually(t, func() error {
			var got string
			for _, problem := range survivor.Status().Problems {
				if _, names, ok := strings.Cut(problem, "cannot be reached: "); ok {
					got = names
				}
			}
			if got != want {
				return fmt.Errorf("%q have failed, want %q", got, want)
			}
			return nil
		})
	}
	if err := nodes[1].Close(); err != nil {
		t.Fatal(err)
	}
	settle(t, 2, survivor, nodes[2])
	nodes[2].kill()
	wantFailed("n2")
	if got := survivor.warnings.count("cluster member failed"); got != 1 {
		t.Errorf("%d warnings", got)
	}
	startNode(t, nodes[2].config)
	wantFailed("")
}
