package doctor

import (
	"strings"
	"testing"
)

func TestOtherSystemsSayWhatWorks(t *testing.T) {
	if f := elsewhere("darwin", Options{}); f.Level != OK || !strings.Contains(f.Text, "proxies") || !strings.Contains(f.Text, "darwin") {
		t.Errorf("without --lan: %+v", f)
	}
	if f := elsewhere("windows", Options{Interfaces: []string{"eth1"}}); f.Level != Fail || !strings.Contains(f.Fix, "--http") {
		t.Errorf("with --lan: %+v", f)
	}
}
