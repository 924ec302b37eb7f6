package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"

	"slwcache/internal/admin/dashboard"
)

const jsonType = "application/json"

// The fields are pointers because a missing one must not mean "all" or "off".
type (
	purgeOrder struct {
		Channel *string `json:"channel"`
	}
	passThroughOrder struct {
		On *bool `json:"on"`
	}
)

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	page := dashboard.Handler()
	mux.Handle("GET /{$}", page)
	mux.Handle("GET /assets/", page)
	mux.Handle("GET /status", s.private(s.serveStatus))
	mux.Handle("GET /history", s.private(s.serveHistory))
	mux.Handle("GET /metrics", s.private(s.metricsHandler()))
	mux.Handle("POST /purge", s.private(s.servePurge))
	mux.Handle("POST /pass-through", s.private(s.servePassThrough))
	mux.HandleFunc("GET /healthz", s.serveHealth)
	return s.guarded(mux)
}

func (s *Server) serveStatus(w http.ResponseWriter, r *http.Request) {
	if shot, ok := s.snapshot(w, r); ok {
		reply(w, shot.status)
	}
}

// snapshot has answered the request if it fails.
func (s *Server) snapshot(w http.ResponseWriter, r *http.Request) (*snapshot, bool) {
	shot, err := s.snapshots.get(r.Context(), 0)
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	}
	return shot, err == nil
}

func (s *Server) serveHistory(w http.ResponseWriter, r *http.Request) {
	if past, ok := s.history.over(r.URL.Query().Get("span")); ok {
		reply(w, past)
	} else {
		http.Error(w, "span must be 10m, 24h or 30d", http.StatusBadRequest)
	}
}

func (s *Server) serveHealth(w http.ResponseWriter, r *http.Request) {
	shot, ok := s.snapshot(w, r)
	if !ok {
		return
	}
	if fault := shot.status.Fault(); fault != "" {
		http.Error(w, fault, http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func (s *Server) servePurge(w http.ResponseWriter, r *http.Request) {
	order, ok := readOrder[purgeOrder](w, r)
	switch {
	case !ok:
	case order.Channel == nil:
		http.Error(w, `send {"channel": "ID or name"}, or {"channel": ""} for all`, http.StatusBadRequest)
	case !s.gateway.Purge(*order.Channel) && *order.Channel != "":
		http.Error(w, ErrNoChannel.Error(), http.StatusNotFound)
	default:
		channel := *order.Channel
		if s.options.RedactID != nil {
			channel = s.options.RedactID(channel)
		}
		s.options.Log.Info().Str("channel", channel).Bool("all", *order.Channel == "").Msg("purged through the admin port")
		reply(w, order)
	}
}

func (s *Server) servePassThrough(w http.ResponseWriter, r *http.Request) {
	order, ok := readOrder[passThroughOrder](w, r)
	switch {
	case !ok:
	case order.On == nil:
		http.Error(w, `send {"on": true} or {"on": false}`, http.StatusBadRequest)
	default:
		s.gateway.PassThrough(*order.On)
		s.options.Log.Info().Bool("on", *order.On).Msg("pass-through set through the admin port")
		reply(w, order)
	}
}

// readOrder has answered the request if it fails.
func readOrder[T purgeOrder | passThroughOrder](w http.ResponseWriter, r *http.Request) (order T, ok bool) {
	// No form can send this type, and a script on another site would need CORS to.
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != jsonType {
		http.Error(w, "Content-Type must be "+jsonType, http.StatusUnsupportedMediaType)
		return order, false
	}
	body, err := io.ReadAll(r.Body)
	if err == nil {
		err = json.Unmarshal(body, &order)
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		http.Error(w, fmt.Sprintf("the body is over %d bytes", maxBodyBytes), http.StatusRequestEntityTooLarge)
	} else if err != nil {
		http.Error(w, "cannot read the body as JSON: "+err.Error(), http.StatusBadRequest)
	}
	return order, err == nil
}

func reply[T Status | History | purgeOrder | passThroughOrder](w http.ResponseWriter, value T) {
	body, err := json.Marshal(value)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", jsonType)
	_, _ = w.Write(append(body, '\n')) // a client that has gone needs no answer
}
