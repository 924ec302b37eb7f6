package m3u

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"slwcache/internal/testenv"
)

func TestProvidersSample(t *testing.T) {
	var log, written bytes.Buffer
	list, err := Open(t.Context(), Config{Location: testenv.Shared(t, "inputs/channels.m3u"), Log: zerolog.New(&log)})
	if err != nil {
		t.Fatal(err)
	}
	list.Close()
	var got strings.Builder
	for _, l := range list.Listings() {
		found, _ := list.Find(l.ID)
		fmt.Fprintf(&got, "%s|%s|%s|%s|%v|%s|%v\n", l.ID, found.Name, l.Group, l.Number, l.Radio, l.URL, l.Header)
	}
	const want = `news.example|News, 24 hours|News, local||false|udp://@239.1.1.1:5000|map[]
sport|Sport|Sport|2|false|rtp://10.0.0.9@239.1.1.2:5000|map[]
tele-campus|Télé Campus|||false|http://tv.example:8080/live/user1/secret1/123.ts|map[User-Agent:[ExampleBox/2.1]]
films|Films|||false|https://tv.example/films/index.m3u8|map[Referer:[https://tv.example/]]
films-hd|Films HD|||false|rtsp://user1:secret1@tv.example/films-hd|map[]
radio-one|Radio One|||true|http://tv.example:8000/radio.mp3|map[]
`
	if got.String() != want {
		t.Errorf("got\n%s", &got)
	}
	if strings.Count(log.String(), `"warn"`) != 1 || !strings.Contains(log.String(), `"flaws":1,"first_line":18,"first":"mms://`) {
		t.Errorf("log: %s", &log)
	}
	if err := Write(&written, list.Listings(), Links{Base: "http://gateway/tv/", Suffix: "/mpegts"}); err != nil {
		t.Fatal(err)
	}
	if all := log.String() + written.String(); strings.Contains(all, "user1") || strings.Contains(all, "secret1") {
		t.Errorf("a login is shown: %s", all)
	}
}
