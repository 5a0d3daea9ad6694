package client

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/tidwall/gjson"
	rpcstatus "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/proto"
)

// ErrNoServer is wrapped by the error of a request that got no reply.
var ErrNoServer = errors.New("no server answers")

// Error is a server's refusal.
type Error struct {
	Status     int
	Message    string
	retryAfter time.Duration
}

func (e *Error) Error() string { return e.Message }

// passing reports whether the server asked for the request to be sent again later.
func (e *Error) passing() bool {
	switch e.Status {
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return true
	}
	return false
}

func (c *Client) refusal(response *http.Response) *Error {
	// A body that cannot be read leaves the status to speak for itself.
	body, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10))
	refusal := &Error{Status: response.StatusCode, Message: reasonOf(response.Header.Get("Content-Type"), body)}
	if seconds, err := strconv.Atoi(response.Header.Get("Retry-After")); err == nil {
		refusal.retryAfter = time.Duration(seconds) * time.Second
	}
	switch {
	case refusal.Status == http.StatusUnauthorized && c.key() == "":
		refusal.Message = fmt.Sprintf("the server at %s needs a key; give one with --key or LLMTRACE_KEY", c.URL())
	case refusal.Status == http.StatusUnauthorized:
		refusal.Message = fmt.Sprintf("the server at %s does not accept this key; check --key or LLMTRACE_KEY", c.URL())
	case refusal.Status/100 == 3:
		refusal.Message = fmt.Sprintf("%s redirects to %s; give the server's own address with --server", c.URL(), response.Header.Get("Location"))
	case refusal.Message == "" && refusal.Status == http.StatusNotFound:
		refusal.Message = fmt.Sprintf("%s has no %s; --server takes the address of the API (port 4380 by default), not that of OTLP", c.URL(), response.Request.URL.Path)
	case refusal.Message == "":
		refusal.Message = fmt.Sprintf("%s answered %s", c.URL(), response.Status)
	}
	return refusal
}

// reasonOf reads a problem document, or the Status message of OTLP.
func reasonOf(contentType string, body []byte) string {
	var status rpcstatus.Status
	if contentType == protobufType && proto.Unmarshal(body, &status) == nil {
		return status.GetMessage()
	}
	if !gjson.ValidBytes(body) {
		return ""
	}
	return cmp.Or(gjson.GetBytes(body, "detail").Str, gjson.GetBytes(body, "message").Str)
}
