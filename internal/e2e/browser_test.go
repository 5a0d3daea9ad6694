package e2e_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/llmtrace/llmtrace/internal/e2e"
)

// startBrowser starts Chromium for the length of the test. Without one it skips the test, or in CI fails it.
func startBrowser(t *testing.T) context.Context {
	t.Helper()
	var path string
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if found, err := exec.LookPath(name); err == nil && path == "" {
			path = found
		}
	}
	if path == "" {
		require.Empty(t, os.Getenv("CI"), "CI must install Chromium")
		t.Skip("this test needs chromium or google-chrome on PATH")
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU, chromedp.WindowSize(1400, 900),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.WSURLReadTimeout(e2e.Patience))
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	browser, quit := chromedp.NewContext(allocator)
	t.Cleanup(quit)
	require.NoError(t, chromedp.Do(browser))
	return browser
}

// browserTab fails its test on any console error, and on any request to another server.
type browserTab struct {
	t      *testing.T
	ctx    context.Context
	server *e2e.Server

	mutex  sync.Mutex
	faults []string
}

func openTab(browser context.Context, t *testing.T, server *e2e.Server) *browserTab {
	t.Helper()
	ctx, closeTab := chromedp.NewContext(browser)
	require.NoError(t, chromedp.Do(ctx))
	tab := &browserTab{t: t, ctx: ctx, server: server}
	messages, requests := chromedp.Console(ctx), chromedp.Events(ctx, network.RequestWillBeSent)
	var watchers sync.WaitGroup
	watchers.Go(func() {
		for message, err := range messages {
			if err == nil && (message.Type == chromedp.ConsoleError || message.IsException()) {
				tab.fault(message.String())
			}
		}
	})
	watchers.Go(func() {
		for sent, err := range requests {
			if err == nil && !strings.HasPrefix(sent.Request.URL, server.URL+"/") && !strings.HasPrefix(sent.Request.URL, "data:") {
				tab.fault("a request to " + sent.Request.URL)
			}
		}
	})
	t.Cleanup(func() {
		closeTab()
		watchers.Wait()
		assert.Empty(t, tab.faults)
	})
	return tab
}

func (b *browserTab) fault(text string) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.faults = append(b.faults, text)
}

func (b *browserTab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, e2e.Patience)
	defer cancel()
	require.NoError(b.t, chromedp.Do(ctx, steps...))
}

func (b *browserTab) open(path string) {
	b.t.Helper()
	b.do(chromedp.Navigate(b.server.URL + path))
}

// press sends each key's text with the key, as a keyboard does. chromedp.KeyEvent
// sends it apart, which types it even if the page has handled the key.
func (b *browserTab) press(keys string) {
	b.t.Helper()
	for _, key := range keys {
		events := kb.Encode(key)
		down, up := events[0], events[len(events)-1]
		down.Text = events[1].Text
		for _, event := range []*input.DispatchKeyEventParams{down, up} {
			_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, *event)
			require.NoError(b.t, err)
		}
	}
}

// click uses the mouse, so it fails on an element that something else covers.
func (b *browserTab) click(selector string) {
	b.t.Helper()
	b.await(`document.querySelector(%q)`, selector)
	point := evaluate[[2]float64](b, `{
		const target = document.querySelector(%q);
		target.scrollIntoView({block: "center"});
		const box = target.getBoundingClientRect();
		[box.x + box.width / 2, box.y + box.height / 2]
	}`, selector)
	b.do(chromedp.MouseClickXY(point[0], point[1]))
}

// await waits, across any navigation, until the page has loaded and an expression is true.
func (b *browserTab) await(format string, args ...any) {
	b.t.Helper()
	expression := fmt.Sprintf(format, args...)
	for deadline := time.Now().Add(e2e.Patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool](`document.readyState === "complete" && !!(`+expression+`)`)); holds {
			return
		}
	}
	require.FailNow(b.t, "the page never came to "+expression, "%.3000s", evaluate[string](b, `location.href + "\n" + document.body.innerText`))
}

func (b *browserTab) awaitText(selector, text string) {
	b.t.Helper()
	b.await(`document.querySelector(%q)?.textContent.includes(%q)`, selector, text)
}

func (b *browserTab) awaitCount(selector string, count int) {
	b.t.Helper()
	b.await(`document.querySelectorAll(%q).length === %d`, selector, count)
}

func evaluate[T any](b *browserTab, format string, args ...any) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
	require.NoError(b.t, err)
	return value
}
