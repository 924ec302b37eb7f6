package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // a gateway may have no zone files

	"github.com/rs/zerolog"

	"slwcache/internal/guide"
	"slwcache/internal/redact"
)

// The limits of the policy's interval and of a slot.
const (
	minSpan = time.Second
	maxSpan = 24 * time.Hour
)

// parseSpan reads Config.ShiftInterval or Config.GuideSlot.
func parseSpan(text string) (time.Duration, error) {
	span, err := time.ParseDuration(text)
	if err != nil || span < minSpan || span > maxSpan {
		return 0, errors.New("give a time from 1s to 24h with its unit, such as 5m or 1h30m")
	}
	return span, nil
}

func validateSchedule(c Config) error {
	if err := c.refuseAny("needs --rtsp or an HTTP front: only they shift time", "guide", "guide_zone", "guide_slot", "playseek_zone"); err != nil && !c.HasProxy() {
		return err
	}
	if c.Guide == "" && c.M3U == "" && len(c.GuideNames) > 0 {
		return c.places.blamef("guide_names", "needs --guide (or guide in the config)")
	}
	_, zoneErr := c.Zone()
	_, err := c.guideOptions()
	return cmp.Or(zoneErr, err)
}

func (c Config) zone(key, name string) (*time.Location, error) {
	if offset, err := time.Parse("-07:00", name); err == nil {
		_, seconds := offset.Zone()
		return time.FixedZone(name, seconds), nil
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, c.places.blamef(key, "%q is not a time zone, such as Europe/Brussels, +08:00, UTC or Local", name)
	}
	return zone, nil
}

func (c Config) guideOptions() (o guide.Options, err error) {
	o.Slot = c.GuideSlot
	if o.Names, err = parseGuideNames(c.GuideNames); err != nil {
		return o, c.places.blame("guide_names", err)
	}
	o.Zone, err = c.zone("guide_zone", c.GuideZone)
	return o, err
}

func parseGuideNames(pairs []string) (map[string]string, error) {
	names := make(map[string]string, len(pairs))
	for _, pair := range pairs {
		path, id, _ := strings.Cut(pair, "=")
		path, id = "/"+strings.Trim(path, "/ "), strings.TrimSpace(id)
		switch {
		case path == "/" || id == "":
			return nil, fmt.Errorf("%q is not a stream's path and its id in the guide, such as /news=news.example.edu", redact.Text(pair))
		case names[path] != "":
			return nil, fmt.Errorf("%q is named twice", redact.URL(path))
		}
		names[path] = id
	}
	return names, nil
}

func isURL(source string) bool { return strings.Contains(source, "://") }

// checkGuide reads a guide that is a file, and fetches none.
func checkGuide(c Config) error {
	if c.Guide == "" || isURL(c.Guide) {
		return nil
	}
	opened, err := c.OpenGuide(context.Background(), zerolog.Nop())
	if err == nil {
		opened.Close()
	}
	return err
}

// OpenGuide reads the guide, or without one gives fixed slots.
func (c Config) OpenGuide(ctx context.Context, log zerolog.Logger) (*guide.Guide, error) {
	options, err := c.guideOptions()
	if err != nil {
		return nil, err
	}
	options.Log = log
	opened, err := guide.Open(ctx, c.Guide, options)
	if err != nil {
		return nil, c.places.blame("guide", err)
	}
	return opened, nil
}

// KeepsGuide reports whether c can go on with the guide of old. One from a URL
// refreshes itself, and a new one would be empty while its server is down.
func (c Config) KeepsGuide(old Config) bool {
	return isURL(c.Guide) && c.Guide == old.Guide && c.GuideZone == old.GuideZone && c.GuideSlot == old.GuideSlot && slices.Equal(c.GuideNames, old.GuideNames)
}

// Zone is that of the times in ?playseek=.
func (c Config) Zone() (*time.Location, error) {
	return c.zone("playseek_zone", c.PlayseekZone)
}
