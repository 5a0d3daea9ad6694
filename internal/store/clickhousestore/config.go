package clickhousestore

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"strings"
	"time"

	"go.opentelemetry.io/collector/config/configopaque"
	"go.opentelemetry.io/collector/config/configoptional"
	"go.opentelemetry.io/collector/config/configtls"
)

// Config says where the store's tables are.
type Config struct {
	// Endpoint is a server's native port, as tcp://host:port. More of one cluster may follow after commas.
	Endpoint string `mapstructure:"endpoint"`
	// Database is made if it does not exist.
	Database string              `mapstructure:"database"`
	Username string              `mapstructure:"username"`
	Password configopaque.String `mapstructure:"password"`
	// TLS, if present, encrypts the connections.
	TLS configoptional.Optional[configtls.ClientConfig] `mapstructure:"tls"`
	// Cluster names a cluster in the servers' remote_servers, over whose shards the traces are spread.
	Cluster string `mapstructure:"cluster"`
	// Replicated makes the tables with replicated engines, which need Keeper.
	Replicated bool `mapstructure:"replicated"`
	// MaxClockSkew is how far the collectors' clocks may be apart. The change feed lags by this much.
	MaxClockSkew time.Duration `mapstructure:"max_clock_skew"`
}

// NewDefaultConfig returns the defaults, which lack only an endpoint.
func NewDefaultConfig() Config {
	return Config{
		Database: "llmtrace", Username: "default", MaxClockSkew: 100 * time.Millisecond,
		TLS: configoptional.Default(configtls.NewDefaultClientConfig()),
	}
}

const longestClockSkew = 10 * time.Second

// These names stand in statements that take no parameters, so they must be plain.
var (
	databaseName = regexp.MustCompile(`^[A-Za-z_]\w{0,99}$`)
	clusterName  = regexp.MustCompile(`^[\w.-]{0,100}$`)
)

// Validate says what is wrong with the settings.
func (c *Config) Validate() error {
	_, err := c.addresses()
	errs := []error{err}
	if !databaseName.MatchString(c.Database) {
		errs = append(errs, errors.New("database: must be letters, digits and underscores, and not begin with a digit"))
	}
	if !clusterName.MatchString(c.Cluster) {
		errs = append(errs, errors.New("cluster: must be letters, digits, dots, hyphens and underscores"))
	}
	if c.Replicated && c.Cluster == "" {
		errs = append(errs, errors.New("replicated: needs a cluster"))
	}
	if c.MaxClockSkew < 0 || c.MaxClockSkew > longestClockSkew {
		errs = append(errs, fmt.Errorf("max_clock_skew: must be from 0 to %s", longestClockSkew))
	}
	return errors.Join(errs...)
}

// addresses returns each host:port of the endpoint. Its error never quotes the endpoint, which might hold a password.
func (c *Config) addresses() ([]string, error) {
	var addresses []string
	for part := range strings.SplitSeq(c.Endpoint, ",") {
		address := strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(part), "tcp://"), "/")
		host, port, err := net.SplitHostPort(address)
		if err != nil || host == "" || port == "" || strings.ContainsAny(address, "/@?") || strings.Trim(port, "0123456789") != "" {
			return nil, errors.New("endpoint: must be ClickHouse's native port, such as tcp://127.0.0.1:9000, with credentials and database in their own settings")
		}
		addresses = append(addresses, address)
	}
	return addresses, nil
}
