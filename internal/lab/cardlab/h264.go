package cardlab

import "math/bits"

// An H.264 encoder that compresses only by leaving out what has not changed: each
// macroblock is its plain samples (I_PCM) or skipped. The syntax is that of ITU-T H.264, section 7.3.

const frameNumBits = 5

// unit is a NAL unit in the writing.
type unit struct {
	bytes []byte
	free  int // bits of the last byte
}

func (u *unit) put(value uint, size int) {
	for size--; size >= 0; size-- {
		if u.free == 0 {
			u.bytes, u.free = append(u.bytes, 0), 8
		}
		u.free--
		u.bytes[len(u.bytes)-1] |= byte(value>>size&1) << u.free
	}
}

// golomb writes each value as ue(v). A zero is the same in se(v).
func (u *unit) golomb(values ...uint) {
	for _, v := range values {
		u.put(v+1, 2*bits.Len(v+1)-1)
	}
}

// end adds the stop bit, and breaks up whatever would read as a start code.
func (u *unit) end() (escaped []byte) {
	u.put(1, 1)
	zeros := 0
	for _, b := range u.bytes {
		if zeros == 2 && b <= 3 {
			escaped, zeros = append(escaped, 3), 0
		}
		if escaped, zeros = append(escaped, b), zeros+1; b != 0 {
			zeros = 0
		}
	}
	return escaped
}

func sequenceParameters() []byte {
	u := unit{bytes: []byte{0x67, 66, 0xc0, 30}} // constrained baseline, level 3
	u.golomb(0, frameNumBits-4, 2, 1)            // id; pictures are shown in their order; one reference
	u.put(0, 1)                                  // no gaps
	u.golomb(columns-1, rows-1)
	u.put(0b1101, 4)  // frames only; 8x8 inference; no cropping; VUI
	u.put(0b00001, 5) // of which first the timing
	u.put(1, 32)
	u.put(2*gop, 32)
	u.put(0b100011, 6)           // a fixed rate, and restrictions
	u.golomb(0, 0, 15, 15, 0, 1) // by which a decoder holds no picture back
	return u.end()
}

func pictureParameters() []byte {
	u := unit{bytes: []byte{0x68}}
	u.golomb(0, 0)    // ids
	u.put(0, 2)       // CAVLC; no field order
	u.golomb(0, 0, 0) // one slice group; one reference in each list
	u.put(0, 3)       // no weights
	u.golomb(0, 0, 0) // quantisers
	u.put(0b100, 3)   // slices control the deblocking
	return u.end()
}

// encode returns the access unit of a picture, whose last NAL unit is its one slice.
func encode(frame int, now, before *picture) [][]byte {
	const (
		allP, allI   = 5, 7
		pcmI, pcmP   = 25, 30
		noDeblocking = 1
	)
	var u unit
	key := frame%gop == 0
	if key {
		u.put(0x65, 8)
		u.golomb(0, allI, 0)
		u.put(0, frameNumBits)
		u.golomb(uint(frame / gop % 2))
		u.put(0, 2) // a short-term reference
	} else {
		u.put(0x41, 8)
		u.golomb(0, allP, 0)
		u.put(uint(frame%gop), frameNumBits)
		u.put(0, 3) // the usual references
	}
	u.golomb(0, noDeblocking)
	var skipped uint
	for i := range now {
		switch {
		case key:
			u.golomb(pcmI)
		case now[i] == before[i]:
			skipped++
			continue
		default:
			u.golomb(skipped, pcmP)
		}
		u.bytes, u.free, skipped = append(u.bytes, now[i][:]...), 0, 0
	}
	if skipped > 0 {
		u.golomb(skipped)
	}
	if key {
		return [][]byte{sequenceParameters(), pictureParameters(), u.end()}
	}
	return [][]byte{u.end()}
}
