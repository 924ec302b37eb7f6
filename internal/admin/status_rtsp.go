package admin

import "time"

// RTSP is the RTSP proxy's part of a Status.
type RTSP struct {
	Address     string  `json:"address"`
	Score       string  `json:"score"` // requests or hops
	Plays       Traffic `json:"plays"` // also in the Status's totals
	MemoryUsed  int64   `json:"memory_used"`
	MemoryLimit int64   `json:"memory_limit"`
	Sessions    int     `json:"sessions"` // of viewers
	Upstream    int     `json:"upstream"` // sessions with the origin
	Refused     uint64  `json:"refused"`  // positions that neither we nor the origin had
	Jumps       uint64  `json:"jumps"`    // viewers moved on because their position had gone
	OriginHealth
	Access
}

// ShiftWindow is a stretch of a broadcast that viewers can play from memory.
type ShiftWindow struct {
	From   time.Time `json:"from"`
	To     time.Time `json:"to"`
	State  string    `json:"state"`  // new, growing, sliding or dropped
	Pieces int       `json:"pieces"` // groups of pictures
	Bytes  int64     `json:"bytes"`
}
