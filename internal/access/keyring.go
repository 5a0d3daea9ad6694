package access

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// Key is a secret and whom it stands for. Names are unique.
type Key struct {
	Secret string
	Principal
}

// Keyring checks credentials. With no keys it accepts everything.
type Keyring struct {
	// Looking a secret up by its hash takes no time that depends on the secret.
	byHash map[[sha256.Size]byte]*Key
	byName map[string]*Key
}

// The errors of Authenticate.
var (
	ErrNoCredential = errors.New("this server needs a key; send it as Authorization: Bearer <key>")
	ErrUnknownKey   = errors.New("the key is not known to this server, or the token has expired")
)

// NewKeyring returns a keyring of keys.
func NewKeyring(keys ...Key) *Keyring {
	ring := &Keyring{byHash: map[[sha256.Size]byte]*Key{}, byName: map[string]*Key{}}
	for i := range keys {
		ring.byHash[sha256.Sum256([]byte(keys[i].Secret))] = &keys[i]
		ring.byName[keys[i].Name] = &keys[i]
	}
	return ring
}

// Open reports whether there are no keys.
func (k *Keyring) Open() bool { return len(k.byHash) == 0 }

// Authenticate returns the principal of the first credential that is a key or a token.
func (k *Keyring) Authenticate(credentials ...string) (*Principal, error) {
	if k.Open() {
		return Unrestricted, nil
	}
	if len(credentials) == 0 {
		return nil, ErrNoCredential
	}
	for _, credential := range credentials {
		if key := k.byHash[sha256.Sum256([]byte(credential))]; key != nil {
			return &key.Principal, nil
		}
		if key := k.keyOfToken(credential); key != nil {
			return &key.Principal, nil
		}
	}
	return nil, ErrUnknownKey
}

// Token returns a JWT that stands for p's key until it expires. It is signed
// with that key, so it works on every server that has the key and ends with it.
func (k *Keyring) Token(p *Principal, lifetime time.Duration) (string, error) {
	claims := jwt.RegisteredClaims{Subject: p.Name, ExpiresAt: jwt.NewNumericDate(time.Now().Add(lifetime))}
	var secret string
	if key := k.byName[p.Name]; key != nil {
		secret = key.Secret
	}
	return jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(signingKey(secret))
}

func signingKey(secret string) []byte {
	sum := sha256.Sum256([]byte("llmtrace token\x00" + secret))
	return sum[:]
}

func (k *Keyring) keyOfToken(token string) *Key {
	var claims jwt.RegisteredClaims
	_, err := jwt.ParseWithClaims(token, &claims, func(*jwt.Token) (any, error) {
		if key := k.byName[claims.Subject]; key != nil {
			return signingKey(key.Secret), nil
		}
		return nil, ErrUnknownKey
	}, jwt.WithValidMethods([]string{jwt.SigningMethodHS256.Name}), jwt.WithExpirationRequired())
	if err != nil {
		return nil
	}
	return k.byName[claims.Subject]
}

var keyHeaders = []string{"X-Auth-Token", "X-API-Key", "Galileo-API-Key", "Splunk-AO-API-Key", "X-User-Id"}

// Credentials lists what the headers offer, in every place that a client may put a key.
func Credentials(header func(name string) string) []string {
	var found []string
	scheme, value, _ := strings.Cut(strings.TrimSpace(header("Authorization")), " ")
	value = strings.TrimSpace(value)
	switch {
	case strings.EqualFold(scheme, "Basic"):
		if pair, err := base64.StdEncoding.DecodeString(value); err == nil {
			user, password, _ := strings.Cut(string(pair), ":")
			found = append(found, password, user)
		}
	case value != "":
		found = append(found, value)
	case scheme != "":
		found = append(found, scheme)
	}
	for _, name := range keyHeaders {
		if value := header(name); value != "" {
			found = append(found, value)
		}
	}
	return found
}
