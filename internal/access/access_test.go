package access

import (
	"encoding/base64"
	"net/http"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/client"

	"github.com/llmtrace/llmtrace/internal/model"
)

func key(name, secret string) Key {
	return Key{Secret: secret, Principal: Principal{Name: name, Permissions: []Permission{Read}}}
}

func TestAuthenticate(t *testing.T) {
	ring := NewKeyring(key("app", "secret-1"), key("ops", "secret-2"))
	principal, err := ring.Authenticate("wrong", "secret-2", "secret-1")
	require.NoError(t, err)
	assert.Equal(t, "ops", principal.Name)

	_, err = ring.Authenticate()
	require.ErrorIs(t, err, ErrNoCredential)
	_, err = ring.Authenticate("", "app", "secret-")
	require.ErrorIs(t, err, ErrUnknownKey)

	principal, err = NewKeyring().Authenticate("anything")
	require.NoError(t, err)
	assert.Same(t, Unrestricted, principal)
}

func TestTokensLiveAndEndWithTheirKey(t *testing.T) {
	app := key("app", "secret-1")
	ring := NewKeyring(app)
	token := func(ring *Keyring, lifetime time.Duration) string {
		text, err := ring.Token(&app.Principal, lifetime)
		require.NoError(t, err)
		return text
	}
	principal, err := NewKeyring(app).Authenticate(token(ring, time.Hour))
	require.NoError(t, err)
	assert.Equal(t, "app", principal.Name)

	unsigned, err := jwt.NewWithClaims(jwt.SigningMethodNone, jwt.RegisteredClaims{
		Subject: "app", ExpiresAt: jwt.NewNumericDate(time.Now().Add(time.Hour)),
	}).SignedString(jwt.UnsafeAllowNoneSignatureType)
	require.NoError(t, err)
	for name, bad := range map[string]string{
		"expired":             token(ring, -time.Minute),
		"of a changed secret": token(NewKeyring(key("app", "older")), time.Hour),
		"from before keys":    token(NewKeyring(), time.Hour),
		"unsigned":            unsigned,
	} {
		_, err := ring.Authenticate(bad)
		assert.ErrorIs(t, err, ErrUnknownKey, name)
	}
}

func TestCredentials(t *testing.T) {
	check := func(name, value string, want ...string) {
		header := http.Header{}
		header.Set(name, value)
		assert.Equal(t, want, Credentials(header.Get), "%s: %s", name, value)
	}
	check("Authorization", "Bearer  k ", "k")
	check("Authorization", "k", "k")
	check("Authorization", "basic "+base64.StdEncoding.EncodeToString([]byte("user:k:1")), "k:1", "user")
	check("Authorization", "Basic ???")
	check("Cookie", "k")
	for _, name := range keyHeaders {
		check(name, "k", "k")
	}
}

func TestPermissions(t *testing.T) {
	reader := Principal{Permissions: []Permission{Read, SeeCost}}
	assert.Equal(t, model.Visibility{Cost: true}, reader.Visibility())
	for _, permission := range Permissions {
		assert.True(t, Unrestricted.Can(permission))
		assert.Equal(t, permission == Read || permission == SeeCost, reader.Can(permission), permission)
	}
}

func TestDestination(t *testing.T) {
	check := func(projects []string, requested, want string, allowed bool) {
		got, ok := (&Principal{Projects: projects}).Destination(requested)
		assert.Equal(t, []any{want, allowed}, []any{got, ok}, "%v asks for %q", projects, requested)
	}
	check(nil, "", "default", true)
	check(nil, "x", "x", true)
	check([]string{"a"}, "x", "a", true)
	check([]string{"a", "b"}, "", "a", true)
	check([]string{"a", "b"}, model.ProjectID("b"), "b", true)
	check([]string{"a", "b"}, "x", "x", false)
}

func TestContextCarriesThePrincipal(t *testing.T) {
	assert.Same(t, Unrestricted, FromContext(t.Context()))
	principal := &Principal{Name: "app"}
	ctx := NewContext(t.Context(), principal)
	assert.Same(t, principal, FromContext(ctx))
	assert.Equal(t, "app", client.FromContext(ctx).Auth.GetAttribute("subject"))
}
