package traces

import (
	"strings"
	"testing"
	"time"
)

const debugLog = "Time\tDebug Print\r\n" +
	"1.50000000\t[812] albert: Send Subpiece Request 21:3 to 192.0.2.1:2565\r\n" +
	"1.60000000\t[812] albert: Recv Subpiece 21:3\r\n" +
	"00000003\t2.00000000\t[812]\talbert:\tSend\tSubpiece\tRequest\t21:3\tto\t192.0.2.2:7100\r\n" +
	"00000004  3,25000000  [812] albert: Send Subpiece Request 16:15 to 192.0.2.2:7100\r\n"

func TestPPLiveLogsAreOneViewerEach(t *testing.T) {
	const ms = time.Millisecond
	other := "7\t12:00:02.500 AM\t[9] albert: Send Subpiece Request 21:3 to 192.0.2.1:2565"
	wantRows(t, []namedRow{
		{1500 * ms, "pplive", 21*16 + 3, "debug.log", 0},
		{2500 * ms, "pplive", 21*16 + 3, "debug.log (2)", 0},
		{3250 * ms, "pplive", 16*16 + 15, "debug.log", 0},
	}, fileWith(t, "debug.log", debugLog), fileWith(t, "debug.log", other))
}

func TestBrokenPPLiveLog(t *testing.T) {
	for words, text := range map[string]string{
		`line 5: the piece "16" is outside its segment`: strings.Replace(debugLog, "16:15", "16:16", 1),
		"line 5: the request is broken or truncated":    debugLog[:strings.Index(debugLog, "16:15")+4],
		"line 2: the request does not start with a":     strings.Replace(debugLog, "1.50000000", "", 1),
	} {
		_, _, err := readText(text)
		wantFailure(t, err, words)
	}
}
