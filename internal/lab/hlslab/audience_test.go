package hlslab

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

// playHLS plays through a proxy that may change each segment.
func playHLS(t *testing.T, patience time.Duration, change func(w http.ResponseWriter, segment []byte) []byte) lab.Counts {
	t.Helper()
	a, err := NewAudience(lab.Show{Viewers: 4, Channels: 2, Duration: 1500 * time.Millisecond, Seed: 1, Patience: patience})
	if err != nil {
		t.Fatal(err)
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		recorder := httptest.NewRecorder()
		a.Origin().ServeHTTP(recorder, r)
		body := recorder.Body.Bytes()
		if strings.HasSuffix(r.URL.Path, ".ts") {
			body = change(w, body)
		}
		_, _ = w.Write(body)
	}))
	defer server.Close()
	if err := a.Run(t.Context(), server.URL); err != nil || a.Total().Expected < 8 {
		t.Fatalf("%+v, %v", a.Total(), err)
	}
	return a.Total()
}

func TestHLSPlayersCheckEveryByte(t *testing.T) {
	t.Parallel()
	var served atomic.Int32
	c := playHLS(t, testenv.Patience, func(w http.ResponseWriter, segment []byte) []byte {
		switch served.Add(1) {
		case 1:
			segment[len(segment)-1] ^= 1
		case 2: // short, and presented as whole
			return segment[:1000]
		case 3: // short, and seen to be
			w.Header().Set("Content-Length", strconv.Itoa(len(segment)))
			return segment[:1000]
		}
		return segment
	})
	if want := (lab.Counts{Expected: c.Expected, Received: c.Expected - 2, Corrupt: 2, Repeats: 1, OriginSent: c.Expected + 1}); c != want {
		t.Errorf("got %+v, want %+v", c, want)
	}
}

func TestHLSPlayersCountWhatNeverComes(t *testing.T) {
	t.Parallel()
	c := playHLS(t, 2*retryInterval, func(w http.ResponseWriter, _ []byte) []byte {
		w.WriteHeader(http.StatusBadGateway)
		return nil
	})
	if c.Missing != c.Expected || c.Received != 0 {
		t.Errorf("got %+v", c)
	}
}
