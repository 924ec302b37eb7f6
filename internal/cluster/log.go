package cluster

import (
	"strings"
	"time"

	"github.com/rs/zerolog"
)

const warnInterval = 10 * time.Second // for each topic

type topic int

const (
	topicKey topic = iota
	topicAccept
	topicJoin
	topicName
	topicLabels
	topicMessage
	topicAnnounce
	topicMemberlist
	topics
)

// warn logs at debug level if the topic had a warning a short while ago.
func (c *Cluster) warn(t topic) *zerolog.Event {
	if until := &c.quietUntil[t]; !until.pending() {
		until.set(warnInterval)
		return c.log.Warn()
	}
	return c.log.Debug()
}

func (c *Cluster) refuse(address string) {
	c.warn(topicKey).Str("address", address).Uint64("refused", c.refused.Add(1)).
		Msg("refused a node that does not have this cluster's key: every node needs the same key file")
}

// memberlistLog takes memberlist's lines, such as "[ERR] memberlist: text".
type memberlistLog struct{ c *Cluster }

func (l memberlistLog) Write(line []byte) (int, error) {
	level, text, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	switch {
	case l.c.ctx.Err() != nil: // complaints about the sockets that we closed
	case strings.HasPrefix(text, "memberlist: Decrypt packet failed"): // it has no other way to tell us
		_, from, _ := strings.Cut(text, "from=")
		l.c.refuse(from)
	case level == "[DEBUG]" || level == "[INFO]" || strings.HasPrefix(text, "memberlist: Refuting an alive"):
		l.c.log.Debug().Str("detail", text).Msg("cluster gossip")
	default:
		l.c.warn(topicMemberlist).Str("detail", text).Msg("cluster gossip")
	}
	return len(line), nil
}
