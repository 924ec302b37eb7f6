package m3u

import (
	"os"
	"path/filepath"
	"testing"
)

func TestAnIDInLowerCaseFindsTheOneChannelThatItCanMean(t *testing.T) {
	file, text := filepath.Join(t.TempDir(), "list.m3u"), "#EXTM3U\n"
	for _, id := range []string{"News.UK", "Sport", "SPORT", "Films", "films"} {
		text += `#EXTINF:-1 tvg-id="` + id + "\",A\nhttp://tv.example/" + id + "\n"
	}
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	list, err := Open(t.Context(), Config{Location: file})
	if err != nil {
		t.Fatal(err)
	}
	defer list.Close()
	for id, want := range map[string]string{"news.uk": "News.UK", "NEWS.UK": "", "sport": "", "films": "films"} {
		if got, ok := list.Find(id); got.ID != want || ok != (want != "") {
			t.Errorf("%s finds %q, want %q", id, got.ID, want)
		}
	}
}
