package dashboard_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/rs/zerolog"

	"slwcache/internal/admin/dashboard"
	"slwcache/internal/lab/demo"
	"slwcache/internal/testenv"
)

func TestHandlerServesOnlyItsFiles(t *testing.T) {
	for path, want := range map[string]string{
		"/": "200 text/html", "/assets/main.js": "200 text/javascript", "/assets/page.css": "200 text/css",
		"/assets/": "404", "/assets": "404", "/dashboard.go": "404", "/assets/../dashboard.go": "404",
	} {
		w := httptest.NewRecorder()
		dashboard.Handler().ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil))
		if got := fmt.Sprint(w.Code, " ", w.Header().Get("Content-Type")); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
}

func TestInChromium(t *testing.T) {
	browser := startChromium(t)
	for name, test := range map[string]func(context.Context, *testing.T){
		"demo": showsADemo, "figures": showsEveryPart, "empty": explainsAnIdleGateway, "phone and dark": fitsAPhoneInTheDark,
		"token": asksForTheToken, "buttons": confirmsOrders, "lost connection": recoversAConnection, "other origin": ignoresAnotherOrigin,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(browser, t)
		})
	}
}

// addressSpotter reads a log as a user would.
type addressSpotter chan string

func (s addressSpotter) Write(line []byte) (int, error) {
	if found := regexp.MustCompile(`dashboard: (http://[\d.:]+/)`).FindSubmatch(line); found != nil {
		s <- string(found[1])
	}
	return len(line), nil
}

func showsADemo(browser context.Context, t *testing.T) {
	cfg, address, ended := demo.Defaults(), make(addressSpotter, 1), make(chan struct{})
	cfg.Viewers, cfg.Channels, cfg.Duration, cfg.Memory = 12, 2, 5*testenv.Patience, 8<<20
	cfg.Wire, cfg.Admin, cfg.Log = demo.WireInProcess, "127.0.0.1:0", zerolog.New(address)
	t.Cleanup(func() { <-ended })
	go func() {
		defer close(ended)
		if result, err := demo.Run(t.Context(), cfg); err != nil || result.Corrupt > 0 {
			t.Errorf("the demo ended with %v and %d corrupt pieces", err, result.Corrupt)
		}
	}()
	var p *tab
	select {
	case url := <-address:
		p = open(browser, t, url)
	case <-ended:
		t.Fatal("the demo gave no address")
	}
	p.await(`parseInt(document.querySelector('#saving').textContent) > 30`)
	p.await(`document.querySelectorAll('#channels tr').length === 2`)
	p.sees("#tiles dd", "12on 2 channels")
	p.sees("#chart", "bit/s")
	p.sees("#channels .lags .mark", "head", "tail")
	p.sees("#memory", "8 MiB (now)", "64 MiB")
	p.sees("#passed", "Not answered from memory")
	p.click("#channels tr:first-child button")
	p.click("#confirm-yes")
	p.sees("#notice", "Purged “Channel ")
	p.click(`#spans [value="30d"]`)
	p.sees("#spans [aria-pressed=true]", "30 days")
	p.click("#pass-through")
	p.click("#confirm-yes")
	p.sees("#banners", "Pass-through is on")
	p.checkClean("503") // a starved machine can look frozen
}

func showsEveryPart(browser context.Context, t *testing.T) {
	p := open(browser, t, serve(t, busy(), "").url)
	p.sees(".saving", "88%", "kept 7 GB off the uplink")
	p.sees("#tiles", "490", "403 channels", "200 MiB")
	p.sees("#banners", "Interface eth1 is missing", "reload failed", markup, "wait for a restart: memory", "HTTP origin has failed", "RTSP origin has failed")
	p.sees("#banners", "HTTP: a segment is too large to share: "+markup, "What would help: raise --memory.", "cluster: a member is too old")
	p.sees("#channels tr:nth-child(1)", markup, "Peer-to-peer · live", "40", "90%", "25% 50 MiB", "head 2 s", "tail 12 s")
	p.await(`document.querySelector('.lags').ariaLabel.includes('75% of requests fall inside')`)
	p.sees("#channels tr:nth-child(2)", "=1+1", "Nothing is held")
	p.sees("#channels tr:nth-child(3)", "head 30 min")
	p.sees("#memory", "Yes. 512 MiB would save about 10 percentage points more")
	p.sees("#passed", "Began before the cache did", "1,500 datagrams", "sent with a login", markup)
	p.sees("#cluster", "hybrid mode", "library", "Avoided", "name used twice: "+markup)
	p.await(`document.title === 'slwcache' && !document.querySelector('main script, main img')`)

	p.click("#more")
	p.sees("#more", "40 of 403")
	p.do(chromedp.SendKeys(chromedp.CSS("#filter"), "tv/399"))
	p.sees("#channels tr:only-child", "/tv/399")
	p.checkClean()
}

func explainsAnIdleGateway(browser context.Context, t *testing.T) {
	p := open(browser, t, serve(t, idle(), "").url)
	p.sees("#state", "Caching")
	p.sees("#figures", "No savings to show yet", "No channels yet", "no estimate yet", "Nothing so far")
	p.await(`!/NaN|undefined|Infinity/.test(document.body.innerHTML)`)
	p.checkClean()
}

func fitsAPhoneInTheDark(browser context.Context, t *testing.T) {
	p := open(browser, t, serve(t, busy(), "").url)
	p.sees("#channels", "=1+1")
	for scheme, paper := range map[string]string{"light": "> 200", "dark": "< 50"} {
		_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
		p.must(err)
		p.await(`getComputedStyle(document.body).backgroundColor.match(/\d+/g).every(level => level ` + paper + `)`)
	}
	for _, width := range []int64{900, 390, 320} {
		p.do(chromedp.EmulateViewport(width, 700))
		p.await(fmt.Sprintf(`innerWidth === %d && document.documentElement.scrollWidth <= innerWidth`, width))
	}
	p.checkClean()
}

func asksForTheToken(browser context.Context, t *testing.T) {
	const token = "a-token-for-this-test"
	g := serve(t, busy(), token)
	p := open(browser, t, g.url)
	p.sees("#login", "needs its admin token")
	p.await(`!document.querySelector('#figures').checkVisibility() && document.activeElement.id === 'token'`)
	p.do(chromedp.SendKeys(chromedp.CSS("#token"), "wrong\r"))
	p.sees("#token-error", "did not accept")
	p.do(chromedp.SendKeys(chromedp.CSS("#token"), token+"\r"))
	p.sees("#saving", "88%")
	p.do(chromedp.Reload())
	p.click("#purge-all")
	p.click("#confirm-yes")
	p.sees("#notice", "Purged all")
	g.checkOrders(t, "purge ")
	p.checkClean("401")
}

func confirmsOrders(browser context.Context, t *testing.T) {
	g := serve(t, busy(), "")
	p := open(browser, t, g.url)
	p.click("#purge-all")
	p.click("#confirm-no")
	p.do(chromedp.Focus(chromedp.CSS("#channels tr:first-child button")), chromedp.KeyEvent("\r"))
	p.sees("#confirm", "Purge “"+markup)
	g.checkOrders(t)
	p.do(chromedp.KeyEvent("\t\r"))
	p.sees("#notice", "Purged “"+markup)
	p.await(`document.activeElement.matches('#channels tr:first-child button')`)

	for _, then := range []string{"Resume caching", "Switch to pass-through"} {
		p.click("#pass-through")
		p.click("#confirm-yes")
		p.sees("#pass-through", then)
	}
	g.checkOrders(t, "purge aa11", "pass-through true", "pass-through false")
	p.checkClean()
}

func recoversAConnection(browser context.Context, t *testing.T) {
	g := serve(t, idle(), "")
	p := open(browser, t, g.url)
	p.sees("#state", "Caching")
	p.must(g.server.Close())
	p.sees("#banners", "No connection", "The figures below are from")
	g.listen(t, strings.Trim(strings.TrimPrefix(g.url, "http:"), "/"), "")
	p.sees("#state", "Caching")
	p.checkClean("net::ERR_", "503")
}

func ignoresAnotherOrigin(browser context.Context, t *testing.T) {
	g := serve(t, busy(), "")
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><body><script type="module">
			const port = %q, json = {'Content-Type': 'application/json'};
			const results = await Promise.allSettled([
				fetch(port + 'status'),
				fetch(port + 'purge', {method: 'POST', headers: json, body: '{"channel": ""}'}),
				fetch(port + 'purge', {method: 'POST', mode: 'no-cors', body: '{"channel": ""}'}),
				fetch(port + 'pass-through', {method: 'POST', mode: 'no-cors', headers: json, body: '{"on": true}'}),
			]);
			document.body.textContent = 'read: ' + results.filter(r => r.value?.ok).length;
			</script>`, g.url)
	}))
	t.Cleanup(other.Close)
	open(browser, t, other.URL).await(`document.body.innerText === 'read: 0'`)
	g.checkOrders(t)
}
