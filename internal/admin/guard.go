package admin

import "net/http"

const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// guarded stands before every route.
func (s *Server) guarded(next http.Handler) http.Handler {
	next = http.NewCrossOriginProtection().Handler(http.MaxBytesHandler(next, maxBodyBytes))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Cache-Control", "no-store")
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("X-Frame-Options", "DENY")
		if s.options.Token() != "" || s.admitsWithoutToken(w, r) {
			next.ServeHTTP(w, r)
		}
	})
}

// admitsWithoutToken checks the host, since a page could point its own name at
// 127.0.0.1 and use the port through the operator's browser. A token stops
// such a page too, so with one the port answers to any name.
func (s *Server) admitsWithoutToken(w http.ResponseWriter, r *http.Request) bool {
	switch {
	case !s.local:
		http.Error(w, "this port is not on loopback and has no token: set admin_token_file", http.StatusForbidden)
	case !isLoopback(r.Host):
		http.Error(w, "address this port as localhost or by its loopback address", http.StatusForbidden)
	default:
		return true
	}
	return false
}

// private stands before every route that shows or changes the gateway.
func (s *Server) private(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		// CrossOriginProtection lets every GET by. Another port of this host is "same-site".
		if site := r.Header.Get("Sec-Fetch-Site"); site == "cross-site" || site == "same-site" {
			http.Error(w, "a page on another site may not use this port", http.StatusForbidden)
			return
		}
		// A reload may have taken the token away since guarded looked.
		token := s.options.Token()
		if token != "" && !bears(r, token) {
			w.Header().Set("WWW-Authenticate", `Bearer realm="slwcache"`)
			http.Error(w, "this port needs its token, as 'Authorization: Bearer TOKEN'", http.StatusUnauthorized)
			return
		}
		if token != "" || s.admitsWithoutToken(w, r) {
			next(w, r)
		}
	}
}
