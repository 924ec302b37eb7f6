package upstream

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
	"github.com/pion/sdp/v3"
)

const (
	videoClock                 = 90000
	firstUnassigned, firstFree = 35, 96 // payload types
	maxFields                  = 32     // of an fmtp
)

// staticTypes are the only payload types under which gortsplib and many players know these codecs.
var staticTypes = map[string]uint8{"MPA": 14, "MPV": 32, "MP2T": 33}

// payload is what an SDP says of one payload type.
type payload struct {
	media          string
	number         uint8
	rtpmap, codec  string // the codec in upper case
	rate, channels int    // 0 if not given
	fmtp           map[string]string
}

func (s section) payload(name string) (payload, error) {
	if strings.EqualFold(name, "MP2T") {
		name = "33"
	} else if _, err := strconv.Atoi(name); err != nil { // as in "smart/1/90000"
		first, _ := s.attribute("rtpmap", "")
		name, _, _ = strings.Cut(cmp.Or(first, name), " ")
	}
	number, err := strconv.ParseUint(name, 10, 7)
	if err != nil {
		return payload{}, fmt.Errorf("%.20q is no payload type", name)
	}
	p := payload{media: strings.ToLower(s.media[0]), number: uint8(number), rtpmap: s.about("rtpmap", name), fmtp: parameters(s.about("fmtp", name))}
	if len(p.fmtp) > maxFields {
		return p, fmt.Errorf("its fmtp has over %d fields", maxFields)
	}
	maps.DeleteFunc(p.fmtp, func(_, value string) bool { return value == "" })
	parts := strings.Split(strings.ReplaceAll(p.rtpmap, " ", "")+"//", "/")
	rate, _ := strconv.ParseUint(parts[1], 10, 24)
	channels, _ := strconv.ParseUint(parts[2], 10, 8)
	p.codec, p.rate, p.channels = strings.ToUpper(parts[0]), int(rate), int(channels)
	return p, nil
}

// about returns a payload type's attribute. A track's only type may have it under a wrong number.
func (s section) about(attribute, name string) string {
	value, found := s.attribute(attribute, name+" ")
	if number, _ := strconv.Atoi(name); !found && number >= firstFree && len(s.media) == 4 {
		other, _ := s.attribute(attribute, "")
		_, value, _ = strings.Cut(other, " ")
	}
	return value
}

// repairs reports whether the payload is retransmission or error correction, which has numbers of its own.
func (p payload) repairs() bool { return p.codec == "RTX" || strings.Contains(p.codec, "FEC") }

func (p payload) clockOf(f format.Format) int {
	if _, aac := f.(*format.MPEG4Audio); aac || p.codec == "MP4A-LATM" { // with SBR, the config has half the rate
		return cmp.Or(p.rate, f.ClockRate(), 1)
	}
	return max(f.ClockRate(), 1)
}

// format mends what it can, and drops fields that are wrong. What is still unknown is passed on as it was described.
func (p payload) format() (format.Format, error) {
	p.mend()
	f, failure := p.parse(p.fmtp)
	if failure == nil {
		return f, nil
	}
	for _, name := range slices.Sorted(maps.Keys(p.fmtp)) {
		fewer := maps.Clone(p.fmtp)
		delete(fewer, name)
		if f, err := p.parse(fewer); err == nil && name != "mode" && (name != "config" || p.media != "audio") {
			return f, nil
		}
	}
	if f, err := p.parse(nil); err == nil && p.media == "video" {
		return f, nil
	}
	if p.rate == 0 || p.codec == "MPEG4-GENERIC" && p.fmtp["config"] == "" {
		return nil, fmt.Errorf("payload type %d: %.100s", p.number, failure.Error())
	}
	generic := &format.Generic{PayloadTyp: p.number, RTPMa: p.rtpmap, FMT: p.fmtp}
	return generic, generic.Init()
}

func (p *payload) mend() {
	if static, known := staticTypes[p.codec]; known {
		p.number, p.rtpmap = static, ""
	}
	switch p.codec {
	case "H264", "H265", "HEVC", "MP4V-ES":
		if p.rate == 0 || p.rate == videoClock {
			p.rtpmap = fmt.Sprint(strings.Replace(p.codec, "HEVC", "H265", 1), "/", videoClock)
		}
		if p.number < firstFree && (p.number != firstUnassigned || p.codec != "H264") {
			p.number = firstFree
		}
		for name, sets := range p.fmtp {
			if strings.HasPrefix(name, "sprop-") && (strings.HasSuffix(name, "ps") || strings.HasSuffix(name, "sets")) {
				p.fmtp[name] = padded(sets)
			}
		}
	case "OPUS":
		p.rtpmap = "opus/48000/2" // whatever it holds (RFC 7587)
	case "MP4A-LATM":
		if p.fmtp["config"] != "" && p.fmtp["cpresent"] == "" {
			p.fmtp["cpresent"] = "0"
		}
	case "MPEG4-GENERIC":
		p.mendAAC()
	}
}

// mendAAC takes a track without a config for AAC-LC, as ffmpeg does.
func (p *payload) mendAAC() {
	if p.media != "audio" {
		return
	}
	if p.fmtp["sizelength"] == "" && strings.EqualFold(p.fmtp["mode"], "AAC-hbr") {
		p.fmtp["sizelength"], p.fmtp["indexlength"], p.fmtp["indexdeltalength"] = "13", "3", "3"
	}
	if given, err := hex.DecodeString(p.fmtp["config"]); err == nil && len(given) > 1 {
		return
	}
	delete(p.fmtp, "config")
	guess := mpeg4audio.AudioSpecificConfig{Type: mpeg4audio.ObjectTypeAACLC, SampleRate: p.rate, ChannelConfig: uint8(max(p.channels, 1))}
	if config, err := guess.Marshal(); err == nil && len(config) == 2 && p.channels <= 6 && p.fmtp["sizelength"] != "" {
		p.fmtp["config"] = hex.EncodeToString(config)
	}
}

// padded gives each item of a list in base64 the right padding.
func padded(list string) string {
	items := strings.Split(list, ",")
	for i, item := range items {
		item = strings.Trim(item, " =")
		items[i] = item + "==="[:-len(item)&3]
	}
	return strings.Join(items, ",")
}

func (p payload) parse(fmtp map[string]string) (format.Format, error) {
	number, fields := strconv.Itoa(int(p.number)), ""
	for name, value := range fmtp {
		fields += name + "=" + value + ";"
	}
	return format.Unmarshal(&sdp.MediaDescription{
		MediaName:  sdp.MediaName{Media: p.media},
		Attributes: []sdp.Attribute{{Key: "rtpmap", Value: number + " " + p.rtpmap}, {Key: "fmtp", Value: number + " " + fields}},
	}, number)
}
