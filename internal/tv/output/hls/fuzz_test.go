package hls

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"
)

// FuzzStream lays any bytes over each second of a stream. What is listed must keep to the rules, and be served.
func FuzzStream(f *testing.F) {
	f.Add([]byte{}, uint16(0), uint8(25))
	f.Add([]byte{0xff, 0xff, 0xff}, uint16(382), uint8(200))
	f.Add([]byte("\x47\x41\x00\x30\xb7\x50"), uint16(376), uint8(3))
	f.Fuzz(func(t *testing.T, damage []byte, at uint16, gop uint8) {
		b := video(func(n int) bool { return n == 0 || n >= rate && (n-rate)%(int(gop)+1) == 0 }, steady)
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, func(n int) []byte {
				data := b(n)
				if n > 0 && n%rate == 0 {
					copy(data[int(at)%len(data):], damage)
				}
				return data
			}, 16<<20)
			if r.get(Playlist).Code == http.StatusOK {
				r.play(Playlist, 6*time.Second)
			}
		})
	})
}
