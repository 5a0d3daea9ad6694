// Package client talks to a running server, and explains what went wrong when it cannot.
package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

const defaultServer = "http://localhost:4380"

// Client calls one server. An empty field is taken from the environment.
type Client struct {
	Server, Key string
	// OnRetry, if set, is told why a request will be sent again, and how soon.
	OnRetry func(cause error, wait time.Duration)
}

// FromFlags gives a command the flags --server and --key, and returns the client that they set.
func FromFlags(command *cobra.Command) *Client {
	client := &Client{}
	command.Flags().StringVar(&client.Server, "server", "", "address of the server's API (default $LLMTRACE_SERVER, else "+defaultServer+")")
	command.Flags().StringVar(&client.Key, "key", "", "API key (default $LLMTRACE_KEY)")
	return client
}

// URL returns the server's address, with a scheme and without a final slash.
func (c *Client) URL() string {
	address := strings.TrimSpace(cmp.Or(c.Server, os.Getenv("LLMTRACE_SERVER"), defaultServer))
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	return strings.TrimRight(address, "/")
}

func (c *Client) key() string { return strings.TrimSpace(cmp.Or(c.Key, os.Getenv("LLMTRACE_KEY"))) }

// Request is one call. Path starts with a slash and may have a query.
type Request struct {
	Method, Path string
	Header       http.Header
	Body         []byte
}

// A redirect would turn a POST into a GET, so it is reported instead.
var httpClient = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// patience is how long a request is repeated while the server is busy.
const patience = 2 * time.Minute

// Do sends a request and returns a successful reply, whose body the caller closes.
// It tries again while the server is busy. A refusal is an *Error.
func (c *Client) Do(ctx context.Context, request Request) (*http.Response, error) {
	deadline := time.Now().Add(patience)
	for wait := 200 * time.Millisecond; ; wait = min(2*wait, 10*time.Second) {
		response, err := c.once(ctx, request)
		var refusal *Error
		if !errors.As(err, &refusal) || !refusal.passing() {
			return response, err
		}
		pause := max(wait, refusal.retryAfter)
		if time.Now().Add(pause).After(deadline) {
			return nil, err
		}
		if c.OnRetry != nil {
			c.OnRetry(err, pause)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (c *Client) once(ctx context.Context, request Request) (*http.Response, error) {
	if parsed, err := url.Parse(c.URL()); err != nil || parsed.Host == "" || parsed.Scheme != "http" && parsed.Scheme != "https" {
		return nil, fmt.Errorf("--server: %q is not an address such as %s", c.URL(), defaultServer)
	}
	outgoing, err := http.NewRequestWithContext(ctx, request.Method, c.URL()+request.Path, bytes.NewReader(request.Body))
	if err != nil {
		return nil, err
	}
	outgoing.Header.Set("Content-Type", "application/json")
	for name, values := range request.Header {
		outgoing.Header[name] = values
	}
	if c.key() != "" {
		outgoing.Header.Set("Authorization", "Bearer "+c.key())
	}
	response, err := httpClient.Do(outgoing)
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil:
		return nil, fmt.Errorf("%w at %s (%w); start one with `llmtrace`, or give its address with --server or LLMTRACE_SERVER", ErrNoServer, c.URL(), errors.Unwrap(err))
	case response.StatusCode/100 == 2:
		return response, nil
	}
	defer response.Body.Close()
	return nil, c.refusal(response)
}

// Get returns the JSON reply to a GET.
func Get[Reply any](ctx context.Context, c *Client, path string) (Reply, error) {
	return Call[Reply](ctx, c, Request{Method: http.MethodGet, Path: path})
}

// Post sends a JSON body and returns the JSON reply.
func Post[Reply, Body any](ctx context.Context, c *Client, path string, body Body) (reply Reply, err error) {
	data, err := json.Marshal(body)
	if err != nil {
		return reply, err
	}
	return Call[Reply](ctx, c, Request{Method: http.MethodPost, Path: path, Body: data})
}

// Call sends a request and returns its JSON reply, which is the zero value if there is no content.
func Call[Reply any](ctx context.Context, c *Client, request Request) (reply Reply, err error) {
	response, err := c.Do(ctx, request)
	if err != nil {
		return reply, err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	if err != nil {
		return reply, fmt.Errorf("the reply was cut off: %w", err)
	}
	if response.StatusCode == http.StatusNoContent {
		return reply, nil
	}
	if err := json.Unmarshal(data, &reply); err != nil {
		return reply, fmt.Errorf("%s does not answer as llmtrace does: %w", c.URL(), err)
	}
	return reply, nil
}

// ProjectPath returns the native API's path for a project, given by name or UUID.
func ProjectPath(project string) string { return "/api/v1/projects/" + Segment(project) }

// Segment escapes text as one segment of a path.
func Segment(text string) string {
	if text == "." || text == ".." {
		return strings.Repeat("%2E", len(text))
	}
	return url.PathEscape(text)
}
