package cluster

import (
	"testing"
	"time"

	"slwcache/internal/testenv"
)

func TestMistakesInTheSetUpShowInTheStatus(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"different cluster":           func(c *Config) { c.Key = newKey() },
		"one of them is left":         func(*Config) {},
		"sceince, which is not a mem": func(c *Config) { c.Name, c.Distances = "b", map[string]time.Duration{"sceince": time.Millisecond} },
	} {
		simulate(t, func(r rig) {
			first := r.startNodes(1, 1)[0]
			if problems := first.Status().Problems; len(problems) > 0 {
				r.Fatalf("a sound node reports %q", problems)
			}
			second := first.another(first.name, change)
			testenv.Eventually(r, "the status says "+want, func() bool { return second.problem(want) != "" })
		})
	}
}

func TestAMemberThatFailsIsAProblemAndOneThatLeavesIsNot(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(3, DefaultLabels)
		survivor := nodes[0]
		wantFailed := func(want string) {
			r.Helper()
			testenv.Eventually(r, "the failed members are "+want, func() bool { return survivor.problem("cannot be reached: ") == want })
		}
		if err := nodes[1].Close(); err != nil {
			r.Fatal(err)
		}
		r.settle(2, survivor, nodes[2])
		nodes[2].kill()
		wantFailed("n2")
		if got := survivor.warnings.count("cluster member failed"); got != 1 {
			r.Errorf("%d warnings", got)
		}
		r.start(nodes[2].config)
		wantFailed("")
	})
}
