-- These hold hashes, so trying to compress them only takes time.
ALTER TABLE inventories ALTER content SET STORAGE EXTERNAL;
ALTER TABLE reviews ALTER holdings SET STORAGE EXTERNAL;

-- The default compression holds a core for so long that requests wait while models are stored.
DO $$
BEGIN
    EXECUTE 'ALTER TABLE models ALTER payload SET COMPRESSION lz4';
EXCEPTION WHEN feature_not_supported OR syntax_error THEN
    -- PostgreSQL 13 and some builds lack LZ4.
END
$$;
