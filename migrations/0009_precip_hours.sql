-- The hours that `precip` is summed over, where the file or the uploader has said.
ALTER TABLE forecasts ADD precip_hours smallint;
