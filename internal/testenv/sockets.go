package testenv

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
)

// QueuedBytes returns what the kernel holds for sending on the connections of an
// IPv4 listener, closed ones included. It needs Linux.
func QueuedBytes(t testing.TB, listener net.Addr) (total int64) {
	t.Helper()
	table, err := os.ReadFile("/proc/net/tcp")
	if err != nil {
		Lack(t, err.Error())
	}
	queues := map[string]int64{} // a table that changes while it is read repeats lines
	for line := range strings.Lines(string(table)) {
		var number, host, port, state int
		var remote string
		var queued int64
		if _, err := fmt.Sscanf(line, "%d: %x:%x %s %x %x:", &number, &host, &port, &remote, &state, &queued); err == nil && port == listener.(*net.TCPAddr).Port {
			queues[remote] = queued
		}
	}
	for _, queued := range queues {
		total += queued
	}
	return total
}
