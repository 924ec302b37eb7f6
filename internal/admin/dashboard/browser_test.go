package dashboard_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"slwcache/internal/testenv"
)

// startChromium returns the context of a browser that can reach only loopback.
func startChromium(t *testing.T) context.Context {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.NoSandbox) // root and many containers have none, and it loads only our own pages
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	ctx, quit := chromedp.NewContext(ctx)
	t.Cleanup(quit)
	if err := chromedp.Do(ctx, chromedp.Navigate("about:blank")); err != nil {
		t.Fatal(err)
	}
	return ctx
}

// tab is an open page, with a record of what it fetched and complained of.
type tab struct {
	t    *testing.T
	ctx  context.Context
	home string

	mu                  sync.Mutex
	fetched, complaints []string
}

func open(browser context.Context, t *testing.T, url string) *tab {
	t.Helper()
	ctx, closeTab := chromedp.NewContext(browser, chromedp.WithNewWindow(true)) // a hidden tab does not poll
	t.Cleanup(closeTab)
	p := &tab{t: t, ctx: ctx, home: url}
	p.must(chromedp.Listen(ctx, func(event any) {
		if e, ok := event.(*network.EventRequestWillBeSent); ok {
			p.note(&p.fetched, e.Request.URL)
		}
	}))
	messages := chromedp.Console(ctx)
	go func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			if m.Type != "debug" {
				p.note(&p.complaints, m.Text)
			}
		}
	}()
	p.do(chromedp.EmulateViewport(1200, 900), chromedp.Navigate(url))
	return p
}

func (p *tab) note(list *[]string, text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	*list = append(*list, text)
}

func (p *tab) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, testenv.Patience)
	defer cancel()
	p.must(chromedp.Do(ctx, steps...))
}

func (p *tab) click(selector string) {
	p.t.Helper()
	p.do(chromedp.Click(chromedp.CSS(selector), chromedp.NodeVisible))
}

// await waits until a JavaScript expression is true.
func (p *tab) await(condition string) {
	p.t.Helper()
	holds := false
	defer func() {
		if !holds {
			text, _ := chromedp.Run(p.ctx, chromedp.Evaluate[string]("document.body.innerText"))
			p.t.Logf("The page says:\n%s", text)
		}
	}()
	testenv.Eventually(p.t, condition, func() bool {
		var err error
		holds, err = chromedp.Run(p.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")"))
		p.must(err)
		return holds
	})
}

// sees waits until an element is visible and has all the texts.
func (p *tab) sees(selector string, texts ...string) {
	p.t.Helper()
	for _, text := range texts {
		p.await(fmt.Sprintf(`[...document.querySelectorAll(%q)].some(e => e.checkVisibility() &&
			e.textContent.replaceAll('\u00a0', ' ').includes(%q))`, selector, text))
	}
}

// checkClean fails on any request to another origin, and on any console message without an excuse.
func (p *tab) checkClean(excuses ...string) {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	if !slices.Contains(p.fetched, p.home+"status") {
		p.t.Errorf("no request for the status among %q", p.fetched)
	}
	for _, url := range p.fetched {
		if !strings.HasPrefix(url, p.home) {
			p.t.Errorf("the page asked for %s", url)
		}
	}
	for _, text := range p.complaints {
		if !slices.ContainsFunc(excuses, func(e string) bool { return strings.Contains(text, e) }) {
			p.t.Errorf("the console says: %s", text)
		}
	}
}
