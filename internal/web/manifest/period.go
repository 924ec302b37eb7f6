package manifest

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// unknown stands for a start or length that the MPD does not give.
const unknown time.Duration = -1

// period is a Period with its place in the presentation.
type period struct {
	*element
	key           string // tells it from other periods, on every refresh
	start, length time.Duration
	reps          []representation
}

type representation struct {
	*element
	set       *element
	bandwidth int64
	layer     int
}

// readPeriods returns the periods and how many representations they hold.
func readPeriods(root *element) (periods []period, reps int, err error) {
	for _, e := range root.all("Period") {
		p := period{element: e}
		if p.reps, err = readRepresentations(e, maxTracks-reps); err != nil {
			return nil, 0, err
		}
		reps += len(p.reps)
		periods = append(periods, p)
	}
	placePeriods(root, periods)
	return periods, reps, nil
}

// duration reads an attribute. As to players, one that cannot be read is absent.
func duration(e *element, name string, absent time.Duration) time.Duration {
	d, _ := attribute(chain{e}, name, absent, parseISODuration)
	return d
}

func placePeriods(root *element, periods []period) {
	end := duration(root, "mediaPresentationDuration", unknown)
	var next time.Duration
	if strings.EqualFold(root.attr("type"), "dynamic") { // Earlier periods may have dropped out.
		next = unknown
	}
	for i := range periods {
		p := &periods[i]
		p.start, p.length = duration(p.element, "start", next), duration(p.element, "duration", unknown)
		next = unknown
		if p.start != unknown && p.length != unknown && p.length <= maxDuration-p.start {
			next = p.start + p.length
		}
		p.key = p.attr("id")
		if p.key == "" && p.start != unknown {
			p.key = p.start.String()
		}
	}
	for i := len(periods) - 1; i >= 0; i-- {
		p := &periods[i]
		if p.length == unknown && p.start != unknown && end >= p.start {
			p.length = end - p.start
		}
		end = p.start
	}
}

var isoDuration = regexp.MustCompile(
	`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?$`)

// parseISODuration reads an xs:duration. Like players, it takes a year for 365
// days and a month for 30.
func parseISODuration(s string) (total time.Duration, err error) {
	const day = 24 * 3600
	bad := func() (time.Duration, error) { return 0, fmt.Errorf("%.40q is not a duration", s) }
	parts := isoDuration.FindStringSubmatch(s)
	if parts == nil {
		return bad()
	}
	for i, seconds := range []int64{365 * day, 30 * day, day, 3600, 60, 1} {
		d, err := parseSeconds(cmp.Or(parts[i+1], "0"))
		if err != nil || int64(d) > int64(maxDuration-total)/seconds {
			return bad()
		}
		total += d * time.Duration(seconds)
	}
	return total, nil
}

func readRepresentations(period *element, room int) ([]representation, error) {
	var reps []representation
	for _, set := range period.all("AdaptationSet") {
		for _, e := range set.all("Representation") {
			if len(reps) == room {
				return nil, e.blame(fmt.Errorf("more than %d representations", maxTracks))
			}
			bandwidth, _ := attribute(chain{e}, "bandwidth", 0, leadingSize) // Players do without it.
			reps = append(reps, representation{element: e, set: set, bandwidth: bandwidth})
		}
	}
	rankRepresentations(reps)
	return reps, nil
}

// id returns the representation's id, or failing that one made of its place.
func (r representation) id(place int) string {
	return cmp.Or(r.attr("id"), "#"+strconv.Itoa(place))
}

// isVideo leaves out thumbnails and trick modes, which are no step in quality.
func (r representation) isVideo() bool {
	c := chain{r.element, r.set}
	properties := r.set.all("EssentialProperty")
	for _, p := range properties[:min(len(properties), maxAttributes)] {
		if strings.HasSuffix(p.attr("schemeIdUri"), "/trickmode") {
			return false
		}
	}
	kind, _, _ := strings.Cut(cmp.Or(c.attr("contentType"), c.attr("mimeType")), "/")
	return kind == "video" && mayBeVideo(c.attr("codecs")) || kind == "" && c.attr("width") != ""
}

// rankRepresentations sets the layers of one period. The ladder spans its
// adaptation sets, because ffmpeg gives each rendition a set of its own.
func rankRepresentations(reps []representation) {
	dependent, needed := map[string]bool{}, map[string]bool{}
	for _, r := range reps {
		for id := range strings.FieldsSeq(r.attr("dependencyId")) {
			dependent[r.attr("id")] = true
			if len(needed) < maxElements {
				needed[id] = true
			}
		}
	}
	var alone []int
	var bandwidths []int64
	for i, r := range reps {
		if !r.isVideo() {
			continue
		}
		for id := range strings.FieldsSeq(r.attr("dependencyId")) {
			reps[i].layer = max(reps[i].layer, 1)
			if dependent[id] {
				reps[i].layer = highestLayer
			}
		}
		if reps[i].layer == 0 && !needed[r.attr("id")] {
			alone, bandwidths = append(alone, i), append(bandwidths, r.bandwidth)
		}
	}
	rungs := newLadder(bandwidths)
	for _, i := range alone {
		reps[i].layer = rungs.layer(reps[i].bandwidth)
	}
}
