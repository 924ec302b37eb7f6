package admin

import (
	"net/http"
	"runtime"
	"slices"
	"strconv"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"slwcache/internal/front"
)

// metrics is a collector of the newest snapshot that any scrape has brought.
type metrics struct {
	mu       sync.Mutex
	shot     *snapshot
	channels channelBook
}

func (s *Server) metricsHandler() http.HandlerFunc {
	m, registry := &metrics{}, prometheus.NewRegistry()
	registry.MustRegister(m, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	expose := promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	return func(w http.ResponseWriter, r *http.Request) {
		if shot, ok := s.snapshot(w, r); ok {
			m.update(shot)
			expose.ServeHTTP(w, r)
		}
	}
}

func (m *metrics) update(shot *snapshot) {
	m.mu.Lock()
	defer m.mu.Unlock()
	// Scrapes may overtake each other, and an older snapshot would look like a reset.
	if m.shot == nil || !shot.at.Before(m.shot.at) {
		m.shot = shot
		m.channels.update(shot.at, shot.status.Channels)
	}
}

// Describe names nothing, since the metrics depend on the gateway's fronts.
func (*metrics) Describe(chan<- *prometheus.Desc) {}

func (m *metrics) Collect(to chan<- prometheus.Metric) {
	m.mu.Lock()
	defer m.mu.Unlock()
	out, s := Sink{to: to}, m.shot.status
	out.state(s)
	for _, f := range s.Fronts {
		out.front(f)
	}
	out.warnings(s.Warnings)
	out.interfaces(s.Interfaces)
	if s.Cluster != nil {
		out.cluster(s.Cluster)
	}
	m.channels.collect(out)
}

// Sink sends metrics that share some labels.
type Sink struct {
	to            chan<- prometheus.Metric
	names, values []string
}

// With adds a label.
func (s Sink) With(name, value string) Sink {
	return Sink{s.to, append(slices.Clip(s.names), name), append(slices.Clip(s.values), labelValue(value))}
}

// Gauge sends slwcache_NAME.
func (s Sink) Gauge(name, help string, value float64) {
	s.send(prometheus.GaugeValue, name, help, value)
}

func (s Sink) flag(name, help string, set bool) {
	value := 0.0
	if set {
		value = 1
	}
	s.Gauge(name, help, value)
}

// Counter sends slwcache_NAME_total.
func (s Sink) Counter(name, help string, value uint64) {
	s.send(prometheus.CounterValue, name+"_total", help, float64(value))
}

func (s Sink) send(kind prometheus.ValueType, name, help string, value float64) {
	desc := prometheus.NewDesc("slwcache_"+name, help, s.names, nil)
	metric, err := prometheus.NewConstMetric(desc, kind, value, s.values...)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	s.to <- metric
}

func (s Sink) state(status Status) {
	s.With("version", status.Version).With("goversion", runtime.Version()).With("datapath", status.Datapath).With("policy", status.Policy).
		Gauge("build_info", "Always 1; the labels say what runs.", 1)
	s.Gauge("uptime_seconds", "Time since the gateway started.", status.UptimeSeconds)
	s.flag("healthy", "Whether /healthz passes.", status.Fault() == "")
	s.flag("pass_through", "Whether caching is switched off.", status.PassThrough)
	s.Counter("reloads", "Reloads of the config.", status.Reloads)
	s.flag("reload_failed", "Whether the latest reload was refused.", status.ReloadError != "")
	s.Gauge("restart_needed_settings", "Changed settings that wait for a restart.", float64(len(status.RestartNeeded)))
	s.Counter("uplink_bytes", "Content fetched over the uplink.", status.BytesFetched)
	s.Counter("uplink_without_cache_bytes", "What the uplink would have carried in its place without a cache.", status.BytesWithoutCache)
	s.Gauge("memory_used_bytes", "Memory that holds pieces.", float64(status.MemoryUsed))
	s.Gauge("memory_limit_bytes", "Memory that may hold pieces.", float64(status.MemoryLimit))
	for i, e := range status.MoreMemory {
		s.With("times", strconv.Itoa(1<<i)).
			Gauge("estimated_saving_ratio", "Estimated share of live channels' bytes saved with so many times the memory.", e.HitRatio)
	}
}

func (s Sink) front(f Front) {
	if f.Metrics != nil {
		f.Metrics(s)
	}
	s, t := s.With("front", f.Name), f.Traffic
	s.Traffic("", t)
	s.Counter("neighbour_hits", "Hits that another member of the cluster had.", t.NeighbourHits)
	s.Counter("from_neighbours_bytes", "Content received from other members.", t.BytesFromNeighbours)
	s.Counter("to_neighbours_bytes", "Content sent to other members.", t.BytesToNeighbours)
	s.Gauge("front_memory_used_bytes", "Memory that holds a front's pieces.", float64(f.MemoryUsed))
	s.Gauge("front_memory_limit_bytes", "The memory that a front can reach. Proxies may share theirs.", float64(f.MemoryLimit))
}

func (s Sink) warnings(warnings []front.Warning) {
	s.Gauge("warnings", "Causes for which sharing has stopped in the last five minutes.", float64(len(warnings)))
	for _, w := range warnings {
		s.With("front", w.Front).With("reason", w.Reason).Gauge("warning_active", "1 for each of those causes.", 1)
	}
}

// Traffic sends the requests and bytes of t, under names with a prefix.
func (s Sink) Traffic(prefix string, t Traffic) {
	for result, n := range map[string]uint64{"hit": t.Hits, "coalesced": t.Coalesced, "miss": t.Misses} {
		s.With("result", result).Counter(prefix+"requests", "Requests, by how they were answered.", n)
	}
	s.Counter(prefix+"served_bytes", "Content sent from the cache.", t.BytesServed)
	s.Counter(prefix+"fetched_bytes", "Content received from peers and origins.", t.BytesFetched)
}

func (s Sink) interfaces(interfaces []Interface) {
	for _, i := range interfaces {
		for _, state := range []string{Up, Down, Missing} {
			s.With("interface", i.Name).With("state", state).flag("interface_state", "1 for the state that a LAN interface is in.", i.State == state)
		}
	}
}

func (s Sink) cluster(c *Cluster) {
	avoided := 0.0
	for _, m := range c.Members {
		if m.Avoided {
			avoided++
		}
	}
	s.Gauge("cluster_members", "Members of the cluster, this one too.", float64(len(c.Members)))
	s.Gauge("cluster_avoided_members", "Members left alone after a transfer failed.", avoided)
	s.flag("cluster_settled", "Whether the labels are those of the present members.", c.Settled)
	s.Gauge("cluster_problems", "Failed members, and mistakes in the cluster's set-up.", float64(len(c.Problems)))
	s.Counter("cluster_refused", "Packets and connections that came without the key.", c.Refused)
}
