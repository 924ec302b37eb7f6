package manifest

import (
	"slices"
	"strings"
)

const highestLayer = 2

// ladder holds the distinct bandwidths of a title's video, rising.
type ladder []int64

func newLadder(bandwidths []int64) ladder {
	slices.Sort(bandwidths)
	return slices.Compact(bandwidths)
}

func (l ladder) layer(bandwidth int64) int {
	switch place, _ := slices.BinarySearch(l, bandwidth); {
	case place == 0:
		return 0
	case place == len(l)-1 && len(l) > highestLayer:
		return highestLayer
	}
	return 1
}

var audioAndTextCodecs = []string{
	"mp4a", "ac-3", "ec-3", "ac-4", "opus", "flac", "alac", "vorbis", "mp3", "mha1", "mhm1",
	"dtsc", "dtse", "dtsh", "dtsl", "dtsx", "wvtt", "stpp",
}

// mayBeVideo is false if a list of codecs names only audio and text.
func mayBeVideo(codecs string) bool {
	for codec := range strings.SplitSeq(codecs, ",") {
		family, _, _ := strings.Cut(strings.TrimSpace(codec), ".")
		if !slices.Contains(audioAndTextCodecs, strings.ToLower(family)) {
			return true
		}
	}
	return false
}
