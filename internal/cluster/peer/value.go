package peer

import (
	"bytes"
	"encoding/gob"
)

// SendValue sends v in gob, which keeps the bytes of a string as they are.
func SendValue[T any](s *Stream, kind byte, v T) error {
	var body bytes.Buffer
	if err := gob.NewEncoder(&body).Encode(v); err != nil {
		return err
	}
	return s.Send(kind, body.Bytes())
}

// Decode returns the value in a message from SendValue. If there is none, it fails the stream.
func Decode[T any](s *Stream, body []byte) (v T, err error) {
	if err := gob.NewDecoder(bytes.NewReader(body)).Decode(&v); err != nil {
		s.Fail(err)
		return v, *s.closed.Load()
	}
	return v, nil
}
