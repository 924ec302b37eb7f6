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
	out, s := sink{to: to}, m.shot.status
	out.state(s)
	out.fronts(s)
	out.interfaces(s.Interfaces)
	if s.Cluster != nil {
		out.cluster(s.Cluster)
	}
	m.channels.collect(out)
}

// sink sends metrics that share some labels.
type sink struct {
	to            chan<- prometheus.Metric
	names, values []string
}

func (s sink) with(name, value string) sink {
	return sink{s.to, append(slices.Clip(s.names), name), append(slices.Clip(s.values), labelValue(value))}
}

func (s sink) gauge(name, help string, value float64) {
	s.send(prometheus.GaugeValue, name, help, value)
}

func (s sink) flag(name, help string, set bool) {
	value := 0.0
	if set {
		value = 1
	}
	s.gauge(name, help, value)
}

func (s sink) counter(name, help string, value uint64) {
	s.send(prometheus.CounterValue, name+"_total", help, float64(value))
}

func (s sink) send(kind prometheus.ValueType, name, help string, value float64) {
	desc := prometheus.NewDesc("slwcache_"+name, help, s.names, nil)
	metric, err := prometheus.NewConstMetric(desc, kind, value, s.values...)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	s.to <- metric
}

func (s sink) state(status Status) {
	s.with("version", status.Version).with("goversion", runtime.Version()).with("datapath", status.Datapath).with("policy", status.Policy).
		gauge("build_info", "Always 1; the labels say what runs.", 1)
	s.gauge("uptime_seconds", "Time since the gateway started.", status.UptimeSeconds)
	s.flag("healthy", "Whether /healthz passes.", status.Fault() == "")
	s.flag("pass_through", "Whether caching is switched off.", status.PassThrough)
	s.counter("reloads", "Reloads of the config.", status.Reloads)
	s.flag("reload_failed", "Whether the latest reload was refused.", status.ReloadError != "")
	s.gauge("restart_needed_settings", "Changed settings that wait for a restart.", float64(len(status.RestartNeeded)))
	s.counter("uplink_bytes", "Content fetched over the uplink.", status.BytesFetched)
	s.counter("uplink_without_cache_bytes", "What the uplink would have carried in its place without a cache.", status.BytesWithoutCache)
	s.gauge("memory_used_bytes", "Memory that holds pieces.", float64(status.MemoryUsed))
	s.gauge("memory_limit_bytes", "Memory that may hold pieces.", float64(status.MemoryLimit))
	for i, e := range status.MoreMemory {
		s.with("times", strconv.Itoa(1<<i)).
			gauge("estimated_saving_ratio", "Estimated share of live channels' bytes saved with so many times the memory.", e.HitRatio)
	}
}

// fronts works out the LAN's part as what the proxies leave of the totals.
func (s sink) fronts(status Status) {
	lan, used := status.Traffic, status.MemoryUsed
	if h := status.HTTP; h != nil {
		s.front("http", h.Segments, h.MemoryUsed, h.MemoryLimit)
		s.origin("http", h.OriginHealth)
		s.http(h)
		lan, used = lan.minus(h.Segments), used-h.MemoryUsed
	}
	if r := status.RTSP; r != nil {
		s.front("rtsp", r.Plays, r.MemoryUsed, r.MemoryLimit)
		s.origin("rtsp", r.OriginHealth)
		s.rtsp(r)
		lan, used = lan.minus(r.Plays), used-r.MemoryUsed
	}
	if status.HasLAN() {
		s.front(PPSPP, lan, used, status.LANMemory())
		s.lan(status)
	}
}

func (s sink) front(name string, t Traffic, used, limit int64) {
	s = s.with("front", name)
	s.traffic("", t)
	s.counter("neighbour_hits", "Hits that another member of the cluster had.", t.NeighbourHits)
	s.counter("from_neighbours_bytes", "Content received from other members.", t.BytesFromNeighbours)
	s.counter("to_neighbours_bytes", "Content sent to other members.", t.BytesToNeighbours)
	s.gauge("front_memory_used_bytes", "Memory that holds a front's pieces.", float64(used))
	s.gauge("front_memory_limit_bytes", "A front's part of the memory.", float64(limit))
}

func (s sink) origin(front string, o OriginHealth) {
	s.with("front", front).counter("origin_failures", "Requests that an origin did not answer, or answered with a server's error.", o.OriginFailures)
}

func (s sink) traffic(prefix string, t Traffic) {
	for result, n := range map[string]uint64{"hit": t.Hits, "coalesced": t.Coalesced, "miss": t.Misses} {
		s.with("result", result).counter(prefix+"requests", "Requests, by how they were answered.", n)
	}
	s.counter(prefix+"served_bytes", "Content sent from the cache.", t.BytesServed)
	s.counter(prefix+"fetched_bytes", "Content received from peers and origins.", t.BytesFetched)
}

func (s sink) lan(status Status) {
	s.counter("kernel_hits", "Hits that the kernel answered.", status.KernelHits)
	s.counter("resent", "Replies sent again for want of an acknowledgement.", status.Resent)
	s.counter("rejected", "Pieces or hashes that failed verification.", status.Rejected)
	s.counter("unproven", "Pieces that came without enough hashes.", status.Unproven)
	s.counter("conflicts", "Times that two signed roots claimed one position.", status.Conflicts)
	s.counter("ring_full", "Datagrams that passed unseen because the process had fallen behind.", status.RingFull)
	s.gauge("flows", "Flows that are tracked.", float64(status.Flows))
	for reason, passed := range status.Passed {
		s.with("reason", reason).counter("passed_flows", "P2P flows that went through uncached.", passed.Flows)
		s.with("reason", reason).counter("passed_datagrams", "P2P datagrams that went through uncached.", passed.Datagrams)
	}
}

func (s sink) http(h *HTTP) {
	s.traffic("http_manifest_", h.Manifests)
	s.counter("http_restarts", "Streams that were emptied because they may have begun again.", h.Restarts)
	s.gauge("http_splitting_parameters", "Query parameters that split the cache.", float64(len(h.Tokens)))
	for reason, n := range h.Passed {
		s.with("reason", reason).counter("http_passed_requests", "HTTP requests that went through uncached.", n)
	}
}

func (s sink) rtsp(r *RTSP) {
	s.gauge("rtsp_sessions", "Sessions of viewers.", float64(r.Sessions))
	s.gauge("rtsp_upstream_sessions", "Sessions with the origin.", float64(r.Upstream))
	s.counter("rtsp_refused", "Positions that neither the cache nor the origin had.", r.Refused)
	s.counter("rtsp_jumps", "Viewers moved on because their position had gone.", r.Jumps)
}

func (s sink) interfaces(interfaces []Interface) {
	for _, i := range interfaces {
		for _, state := range []string{Up, Down, Missing} {
			s.with("interface", i.Name).with("state", state).flag("interface_state", "1 for the state that a LAN interface is in.", i.State == state)
		}
	}
}

func (s sink) cluster(c *Cluster) {
	avoided := 0.0
	for _, m := range c.Members {
		if m.Avoided {
			avoided++
		}
	}
	s.gauge("cluster_members", "Members of the cluster, this one too.", float64(len(c.Members)))
	s.gauge("cluster_avoided_members", "Members left alone after a transfer failed.", avoided)
	s.flag("cluster_settled", "Whether the labels are those of the present members.", c.Settled)
	s.gauge("cluster_problems", "Failed members, and mistakes in the cluster's set-up.", float64(len(c.Problems)))
	s.counter("cluster_refused", "Packets and connections that came without the key.", c.Refused)
}
