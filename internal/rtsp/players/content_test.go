package players

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"
)

const (
	frameRate = 10
	frameTime = time.Second / frameRate
	group     = frameRate // frames from one key frame to the next

	side        = 64 // of a picture, in pixels
	square      = 16 // side of the area that shows one bit
	pictureSize = side * side * 3 / 2
	dark, light = 48, 208
	noColour    = 128
	blur        = 24 // how far the codec may move a pixel's value
	damaged     = -1 // the number of a picture that the source never sent

	sampleRate = 16000
	basePitch  = 400 // Hz
	pitchStep  = 20  // Hz more in each second
)

// tone is an ffmpeg source whose pitch tells the second of the broadcast.
var tone = fmt.Sprintf("aevalsrc=sin(2*PI*t*(%d+%d*floor(t)))/2:s=%d", basePitch, pitchStep, sampleRate)

// picture shows a frame's number in binary, as dark and light squares, in YUV 4:2:0.
func picture(frame int) []byte {
	p := bytes.Repeat([]byte{noColour}, pictureSize)
	for i := range side * side {
		p[i] = dark
		if frame>>bitAt(i)&1 == 1 {
			p[i] = light
		}
	}
	return p
}

func bitAt(pixel int) int { return pixel/side/square*(side/square) + pixel%side/square }

// number reads a decoded picture, every pixel of which must agree.
func number(p []byte) int {
	frame := 0
	for i, value := range p[:side*side] {
		if value > (dark+light)/2 {
			frame |= 1 << bitAt(i)
		}
	}
	if !slices.EqualFunc(p, picture(frame), func(a, b byte) bool { return max(a, b)-min(a, b) <= blur }) {
		return damaged
	}
	return frame
}

// secondsHeard tells, for each second of 16-bit mono sound, the second of the broadcast that it has the pitch of.
func secondsHeard(sound []byte) []int {
	const secondSize = 2 * sampleRate
	var seconds []int
	for ; len(sound) >= secondSize; sound = sound[secondSize:] {
		crossings, negative := 0, false
		for sample := range slices.Chunk(sound[:secondSize], 2) {
			if now := int16(binary.LittleEndian.Uint16(sample)) < 0; now != negative {
				crossings, negative = crossings+1, now
			}
		}
		seconds = append(seconds, int(math.Round(float64(crossings/2-basePitch)/pitchStep)))
	}
	return seconds
}
